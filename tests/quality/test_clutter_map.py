import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import ndimage

import qpe_xr as qx
from qpe_xr._core.sweeps import Site
from qpe_xr._io.radar import build_sweep

RANGES = np.arange(100) * 1000.0 + 500
EAST, NORTH = (f(np.radians(np.arange(360) + 0.5))[:, None] * RANGES for f in (np.sin, np.cos))


def sweep_of(dbz, time="2024-06-01", lon=10.0):
    return build_sweep(
        {"DBZH": (np.broadcast_to(dbz, (360, 100)).astype(np.float32), {})},
        azimuth=np.arange(360) + 0.5,
        elevation=np.full(360, 0.5),
        time=np.full(360, np.datetime64(time, "s")),
        ranges=RANGES,
        fixed_angle=0.5,
        site=Site(lon, 50.0, 100.0),
        attrs={"wavelength": 0.1},
    )


def simulated(days, seed=0):
    """Hourly patches of rain. A mast stands at 40°, and a shadow of 3 dB lies from 200° to 206°."""
    dice = np.random.default_rng(seed)
    for time in pd.date_range("2024-06-01", periods=24 * days, freq="h"):
        field = ndimage.gaussian_filter(dice.normal(size=(52, 52)), 4, mode="wrap")
        field = ndimage.map_coordinates(field, [NORTH / 4e3 + 26, EAST / 4e3 + 26], order=1)
        dbz = 15 + 8 * field / field.std()
        dbz[200:206, 30:] -= 3
        dbz[40, 20:22] = 50
        yield sweep_of(np.where(dbz > 12, dbz, -32), time)


@pytest.fixture(scope="module")
def month():
    return qx.clutter_map(simulated(30))


def test_a_simulated_month_shows_the_planted_mast_and_shadow(month):
    assert np.argwhere(month["hot"].values[0]).tolist() == [[40, 20], [40, 21]]
    loss = month["loss"].values[0]
    assert loss[200:206, 35:] == pytest.approx(3, abs=0.7)
    assert not loss[200:206, :25].any()
    assert (np.delete(loss, range(200, 206), 0) > 0).mean() < 0.01


def test_little_evidence_corrects_nothing():
    days = qx.clutter_map(simulated(2))
    assert days["hot"].values[0, 40, 20] and not days["loss"].any()
    assert not qx.clutter_map(list(simulated(1))[:6])["hot"].any()


def test_hot_bins_are_filled_and_weak_rays_raised_once(month, tmp_path):
    dbz = np.full((360, 100), 30.0)
    dbz[40, 20:22], dbz[200:206, 30:] = 50, 27
    rated = sweep_of(dbz).qi.clutter_map(month)
    assert rated["DBZH"].values[40, 20] == 50 and rated["qi_clutter_map"].values[40, 20] == 0
    path = qx.to_netcdf(month, tmp_path / "clutter.nc")
    done = sweep_of(dbz).qi.clutter_map(path, correct=True)
    assert done["DBZH"].values[40, 20:22] == pytest.approx(30, abs=1e-3)
    assert done["DBZH"].values[200:206, 35:] == pytest.approx(30, abs=0.7)
    # One km from a clear bin: exp(−(2 dB / 6 dB)²).
    assert done["qi_clutter_map"].values[40, 20] == pytest.approx(0.8948, abs=1e-4)
    xr.testing.assert_equal(done.qi.clutter_map(month, correct=True), done)
    xr.testing.assert_equal(sweep_of(dbz).chunk().qi.clutter_map(month, True).compute(), done)
    prepared = sweep_of(dbz).qi.prepare(clutter=month)
    assert prepared["RATE"].values[40, 20] == pytest.approx(prepared["RATE"].values[90, 20], 0.01)


def test_a_map_of_another_radar_says_so(month):
    with pytest.warns(qx.DataWarning, match="has no sweep of 0.5°"):
        other = sweep_of(30, lon=12).qi.clutter_map(month, correct=True)
    assert (other["DBZH"] == 30).all()
    with pytest.raises(qx.InputError, match="result of qx.clutter_map"):
        sweep_of(30).qi.clutter_map(xr.Dataset())


def test_the_first_day_at_proetzel_clears_the_second(data):
    scans = sorted((data / "proetzel-2018/scans").glob("*.h5"))
    clutter, sums = qx.clutter_map(scans[:288:2]), np.zeros((2, 360, 128))
    for path in scans[288::2]:
        volume = qx.open_volume(path)
        for total, one in zip(sums, (volume, volume.qi.clutter_map(clutter, True)), strict=True):
            total += np.nan_to_num(10 ** (one["sweep_0"]["DBZH"].values / 10) / 200) ** 0.625 / 6
    excess = [(one - 2 * ndimage.median_filter(one, (9, 7))).max() for one in sums]
    assert excess[0] > 50 and excess[1] < 5
    assert sums[1].mean() == pytest.approx(sums[0].mean(), rel=0.02)
