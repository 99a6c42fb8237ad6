import numpy as np
import pytest
import xarray as xr
from synthetic import DRY, beam_height, sweep, terrain, write_odim

import qpe_xr as qx


@pytest.mark.parametrize("start", [20, 170])
def test_attenuation_from_phase(start):
    phase = (start + np.clip(np.arange(200) - 60, 0, 80) / 4 + 180) % 360 - 180  # rises by 20°
    scan = sweep(35, gates=200, gate=250, rays=4, PHIDP=phase, RHOHV=0.99)
    rated = scan.qi.attenuation("X", correct=True).qi.attenuation("X", correct=True)
    np.testing.assert_allclose(rated.DBZH[0, [20, -1]], [35, 35 + 0.28 * 20], atol=0.01)
    assert rated.qi_attenuation[0, -1] == pytest.approx(1 - 0.56, abs=1e-3)


def test_attenuation_from_reflectivity_restores_uniform_rain():
    loss = 2 * 1.2e-4 * 10 ** (3.5 * 0.8) * np.arange(100) * 0.25  # 35 dBZ at X band, both ways
    rated = sweep(35 - loss, rays=4, gate=250).qi.attenuation("X", correct=True)
    np.testing.assert_allclose(rated.DBZH, 35, atol=0.1)


@pytest.mark.parametrize("wet", [[], [1], [0, 3]])
def test_dry_and_missing_rays_lose_nothing_beside_wet_ones(wet):
    loss = 2 * 1.2e-4 * 10 ** (3.5 * 0.8) * np.arange(100) * 0.25
    dbz, expected = np.full((4, 100), -32.0), np.zeros((4, 100))
    dbz[2], dbz[wet], expected[wet] = np.nan, 35 - loss, loss
    found = sweep(dbz, gate=250).qi.attenuation("X").path_integrated_attenuation
    np.testing.assert_allclose(found, expected, atol=0.1)


def test_attenuation_from_reflectivity_is_wradlibs():
    from wradlib import atten

    random = np.random.default_rng(0)
    dbz = np.linspace(10, 50, 90)[:, None] + random.uniform(-15, 5, (90, 120))
    expected = atten.correct_attenuation_constrained(
        dbz.astype("f4").astype(float),
        **{"a_max": 1.2e-4, "a_min": 1.2e-4 / 7, "n_a": 8, "b_max": 0.8, "b_min": 0.75, "n_b": 3},
        gate_length=0.5,
        constraints=[atten.constraint_dbz, atten.constraint_pia],
        constraint_args=[[59], [20]],
        sector_thr=1,
    )
    loss = sweep(dbz, gate=500).qi.attenuation("X").path_integrated_attenuation
    assert (np.diff(expected[:, -1]) < -2).any()  # some rays needed a weaker relation
    np.testing.assert_allclose(loss, np.fmin(expected, 20), atol=2e-3)


def test_polarimetric_against_a_plain_loop():
    random, shape = np.random.default_rng(1), (360, 12)
    rhohv, phase = (
        random.uniform(0.7, 0.95, shape),
        (random.normal(175, 20, shape) + 180) % 360 - 180,
    )
    rhohv[random.random(shape) < 0.2], phase[random.random(shape) < 0.2] = np.nan, np.nan
    dbz = np.where(random.random(shape) < 0.3, DRY, 30)
    rated = sweep(dbz, RHOHV=rhohv, PHIDP=phase).qi.polarimetric(rhohv_bad=0.7, rhohv_good=0.9)
    steps = [np.diff(one, append=np.nan) for one in (rhohv, phase)]
    for ray, gate in np.ndindex(30, 12):
        window = np.arange(ray - 1, ray + 2), slice(max(gate - 2, 0), gate + 3)
        rough = [np.sqrt(np.nanmean(((one[window] + 180) % 360 - 180) ** 2)) for one in steps]
        votes = [np.interp(np.nanmean(rhohv[window]), [0.7, 0.9], [0, 1])] * 2
        votes += [np.interp(rough[0], [0.05, 0.2], [1, 0]), np.interp(rough[1], [15, 45], [1, 0])]
        expected = np.nanmean(votes) if dbz[ray, gate] > DRY else 1
        assert rated.qi_polarimetric.values[ray, gate] == pytest.approx(expected, abs=1e-4)


def test_melting_layer_by_hand():
    scan = sweep(elevation=5)
    level = beam_height(20.5e3 * np.cos(np.radians(5)), 5)
    quality = scan.qi.melting_layer(level, depth=900).qi_melting_layer[0]
    np.testing.assert_allclose(quality[[3, 15, 20, 60]], [1, 0.3, 0.4, 0.5], atol=0.01)
    levels = terrain(lambda x, y: 0 * x + level / 1000).assign_attrs(units="km")
    xr.testing.assert_allclose(scan.qi.melting_layer(levels, 900).qi_melting_layer[0], quality)


def test_from_variable_rescales():
    rated = sweep(30, SNR=np.arange(100)).qi.from_variable(
        "SNR", worst=10, best=30, remove_below=0.5
    )
    np.testing.assert_allclose(rated.qi_SNR[0, [0, 15, 99]], [0, 0.25, 1])
    assert rated.DBZH[0, [19, 20]].values.tolist() == [DRY, 30]


def test_a_malfunctioning_radar_has_no_weight(tmp_path):
    broken = qx.open_volume(write_odim(tmp_path / "v.h5", changes={"how/malfunc": "True"}))
    product = qx.composite(broken.qi.distance(), qx.grid_covering(broken), indices=["distance"])
    assert product.DBZH.isnull().all() and (product.quality == 0).all()


def test_real_quality_layers_and_malfunctions(data):
    scan = qx.open_volume(data / "formats/pvol_selek_20170113T153000Z__one_scan_malfunc.h5")
    assert sum("qi_malfunction" in node for node in scan.children.values()) == 1
    (path,) = data.glob("belgium-2013/*.hdf")
    rated = qx.open_volume(path).qi.from_variable("clutter_static", "static")
    assert np.unique(rated["sweep_0"].qi_static).tolist() == [0, 1]
