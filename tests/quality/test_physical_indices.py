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
