"""``qi.prepare`` on small volumes whose answers are known."""

import json
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage
from scipy.special import ndtr
from synthetic import DRY, beam_height, never_computing, sweep, terrain, volume

import qpe_xr as qx

ELEVATIONS = (0.5, 1.5, 2.5, 4.5)
NO_GASES = qx.Chain.default().without("gases")
RANGES = (np.arange(100) + 0.5) * 1000


def layer(profile, cells=0.0, seed=0, **moments):
    """A volume of echo that depends on height, with ``cells`` dB of structure and 1 dB of noise."""
    random = np.random.default_rng(seed)
    pattern = ndimage.gaussian_filter(random.normal(size=(360, 100)), 4, mode="wrap")
    scans = []
    for elevation in ELEVATIONS:
        dbz = profile(beam_height(RANGES, elevation, 0)) + cells * pattern / pattern.std()
        dbz = dbz + random.normal(0, 1, dbz.shape)
        own = {name: make(random, dbz.shape) for name, make in moments.items()}
        scans.append(sweep(np.where(dbz > -8, dbz, DRY), elevation, **own))
    return volume(*scans)


def shallow(height):
    return np.where(height < 2500, 16 - 6e-3 * height, -99)


def kept(before, **arguments):
    after = before.qi.prepare(band="S", **arguments)["sweep_0"]
    return float(after.RATE.sum() / qx.rain_rate(before)["sweep_0"].RATE.sum())


def moved(scans, time, latitude):
    def move(scan):
        if "DBZH" not in scan:
            return scan
        return scan.assign_coords(
            time=scan.time.copy(data=[np.datetime64(time, "ns")] * 360), latitude=latitude
        )

    return scans.map_over_datasets(move)


@pytest.mark.parametrize("seed", range(3))
def test_an_even_layer_that_thins_upwards_is_birds_and_one_with_cells_is_drizzle(seed):
    assert kept(layer(shallow, seed=seed)) < 0.02
    assert kept(layer(shallow, cells=4, seed=seed)) > 0.97


@pytest.mark.parametrize(
    "moments",
    [
        {"VRADH": lambda random, shape: 8 + random.normal(0, 0.3, shape)},
        {"RHOHV": lambda random, shape: random.normal(0.98, 0.005, shape)},
    ],
)
def test_an_even_layer_stays_if_its_other_moments_are_those_of_drops(moments):
    assert kept(layer(shallow, **moments)) > 0.97


def test_an_even_layer_stays_if_it_is_deep_or_does_not_thin_or_has_one_sweep():
    assert kept(layer(lambda height: 18 - 2e-3 * height)) > 0.9
    assert kept(layer(lambda height: np.where(height < 1800, 12, -99))) > 0.97
    assert kept(volume(layer(shallow)["sweep_0"].to_dataset())) > 0.97


@pytest.mark.parametrize(
    ("time", "latitude", "is_winter"),
    [
        ("2024-01-15", 55.0, True),
        ("2024-07-15", -55.0, True),
        ("2024-01-15", -55.0, False),
        ("2024-01-15", 10.0, False),
    ],
)
def test_an_even_layer_in_a_cold_winter_is_snow(time, latitude, is_winter):
    assert round(kept(moved(layer(shallow), time, latitude))) == is_winter


def test_clutter_in_rain_gives_way_to_the_sweep_above_or_the_neighbours():
    scans = [sweep(25, elevation) for elevation in ELEVATIONS]
    scans[0].DBZH[100:110, 20:30], scans[0].DBZH[200:203, 40] = 60, 60
    prepared = volume(*scans).qi.prepare(band="S", chain=NO_GASES)
    lowest = prepared["sweep_0"]
    assert lowest.DBZH[100:110, 20:30].isnull().all() and (lowest.DBZH[200:203, 40] == 25).all()
    assert lowest.qi_clean[201, 40] == pytest.approx(np.exp(-((3 / 6) ** 2)))
    grid = qx.grid_covering(prepared, 2000)
    rate = qx.composite(prepared, grid, "surface", variable="RATE").RATE
    near = rate.where(np.hypot(grid.y, grid.x) < 90e3)
    expected = (10**2.5 / 200) ** 0.625
    assert near.min() == pytest.approx(expected, rel=0.05) == near.max()


def test_what_the_radars_filter_cut_out_is_not_dry_and_its_residue_is_not_rain():
    dbz, unfiltered = np.full((2, 360, 100), 25.0)
    unfiltered[50:60, 30:36], dbz[50:60, 30:36], dbz[54:57, 32:34] = 60, DRY, 58
    scan = sweep(dbz, TH=unfiltered)
    assert scan.qi.prepare(band="S").DBZH[50:60, 30:36].isnull().all()
    assert scan.qi.clean().DBZH.max() == 25


def test_a_spike_goes_from_a_lone_sweep_but_a_small_core_stays():
    dbz = np.full((360, 100), 20.0)
    dbz[10, 50] = 50
    dbz[200:209, 46:55] += 30 - 6 * np.hypot(*np.mgrid[-4:5, -4:5]).clip(max=5)
    prepared = sweep(dbz).qi.prepare(band="S", chain=NO_GASES)
    assert prepared.DBZH[10, 50] == 20 and prepared.DBZH[204, 50] == 50


def test_blockage_is_that_of_the_two_way_beam():
    top = 100 + 20e3 * np.tan(np.radians(0.3)) + 20e3**2 / 17e6  # 0.2° under the beam's axis
    wall = terrain(lambda x, y: top * (abs(np.hypot(x, y) - 20.5e3) < 500), cell=200)
    prepared = sweep(30).qi.prepare(wall, "S", chain=NO_GASES)
    loss = -10 * np.log10(ndtr(0.2 / (1 / np.sqrt(16 * np.log(2)))))
    assert prepared.DBZH[:, 60].mean() - 30 == pytest.approx(loss, abs=0.15)
    assert 6 * np.sqrt(-np.log(prepared.qi_blockage[:, 60].mean())) == pytest.approx(
        loss / 2, abs=0.1
    )


def test_attenuation_is_bounded_hail_is_capped_and_nothing_is_done_twice():
    once = sweep(52).qi.prepare(band="X")
    assert 55 < once.DBZH.max() <= 62 + 1.5  # and the gases of 100 km
    assert once.RATE.max() == pytest.approx((10**5.3 / 200) ** 0.625, rel=1e-4)
    for again in (once.qi.prepare(), once.qi.prepare(band="X")):
        xr.testing.assert_allclose(again, once)


def test_a_phase_that_is_stuck_does_not_hide_the_attenuation():
    plain, stuck = (sweep(45, **more).qi.prepare(band="C") for more in ({}, {"PHIDP": 0}))
    assert plain.DBZH.max() > 50
    np.testing.assert_allclose(stuck.DBZH, plain.DBZH)


def test_a_zdr_that_is_off_is_not_used():
    dbz = np.where(np.arange(100) < 40, 20.0, 40.0) + np.zeros((360, 1))
    plain, sound, off = (
        qx.rain_rate(sweep(dbz, **more), "S", freezing_level=9000).RATE[0, 50]
        for more in ({}, {"ZDR": np.where(dbz > 30, 2, 0.3)}, {"ZDR": 2})
    )
    assert sound < 0.9 * plain and off == plain


def test_it_records_what_it_left_out_and_names_the_band_once():
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        prepared = layer(shallow, ZDR=lambda random, shape: np.ones(shape)).qi.prepare()
    assert ["band=" in str(one.message) for one in said] == [True]
    record = json.loads(prepared.attrs["preparation"])
    assert "dem=" in record["blockage"] and "no wavelength" in record["attenuation"]
    assert "band=" in record["polarimetric_rates"] and "vertical" in record["false_echo"]
    with pytest.raises(qx.InputError, match="unknown band"):
        sweep().qi.prepare(band="K")


def test_the_errors_add_as_squares():
    prepared = sweep(30, elevation=1).qi.prepare(band="S")
    km, width = beam_height(80.5e3, 1, 0) / 1000, 80.5 * np.radians(1)
    expected = np.sqrt(1.5**2 * km + (1.2 * km) ** 2 + width)
    assert prepared.expected_error[0, 80] == pytest.approx(expected, rel=0.01)


def test_it_is_lazy_blind_to_order_and_leaves_its_input_alone():
    scans = layer(shallow, cells=6, VRADH=lambda random, shape: random.normal(0, 1, shape))
    before, eager = scans.copy(deep=True), scans.qi.prepare(band="C")
    xr.testing.assert_identical(scans, before)
    with never_computing():
        lazy = scans.chunk({"azimuth": 100}).qi.prepare(band="C")
    xr.testing.assert_allclose(
        lazy["sweep_0"].to_dataset().compute(), eager["sweep_0"].to_dataset(), atol=1e-4
    )
    order = np.random.default_rng(0).permutation(360)
    mixed = volume(*(scans[f"sweep_{n}"].to_dataset().isel(azimuth=order) for n in (3, 0, 2, 1)))
    again = mixed.qi.prepare(band="C")["sweep_1"].to_dataset().sortby("azimuth")
    xr.testing.assert_allclose(again, eager["sweep_0"].to_dataset(), atol=1e-4)


def test_the_rate_follows_later_changes_of_the_echo():
    prepared = sweep(30, RHOHV=0.99).qi.prepare(band="S")
    lowered = qx.apply_offsets(prepared, {"one": 16})
    np.testing.assert_allclose(lowered.RATE, prepared.RATE / 10, rtol=1e-4)
    assert prepared.qi.from_variable(prepared.RHOHV * 0, remove_below=0.5).RATE.max() == 0
