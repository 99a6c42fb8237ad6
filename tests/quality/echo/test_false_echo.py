import numpy as np
import pytest
from synthetic import DRY, sweep

import qpe_xr as qx

AZIMUTH, RANGE = np.radians(np.arange(360)[:, None] + 0.5), (np.arange(600) + 0.5) * 250


def kept(scan):
    """The share of Marshall–Palmer rain, over 7 dBZ and capped at 55, that clean leaves."""

    def rain(dbz):
        return ((10 ** (dbz.where(dbz > 7).clip(max=55) / 10) / 200) ** 0.625).sum().item()

    after, before = (one.get("sweep_0", one).DBZH for one in (scan.qi.clean(), scan))
    return rain(after) / rain(before)


def lowest(path):
    return qx.open_volume(path, engine="direct")["sweep_0"].to_dataset()


def cell(distance, peak, width, seed=0):
    apart = np.hypot(RANGE * np.sin(AZIMUTH) - distance, RANGE * np.cos(AZIMUTH))
    dbz = peak - 4.343 * apart**2 / (2 * (width**2 + (0.007 * distance) ** 2))
    dbz += np.random.default_rng(seed).normal(0, 1.5, dbz.shape)
    return sweep(np.where(dbz > 0, dbz, DRY), gate=250)


@pytest.mark.parametrize("distance", [15e3, 50e3, 120e3])
def test_small_strong_cells_and_weak_smooth_rain_survive(distance):
    assert kept(cell(distance, 50, 1000)) > 0.99
    assert kept(cell(distance, 11, 10e3)) > 0.99


def test_speckle_goes_and_missing_stays():
    random = np.random.default_rng(0)
    dbz = np.where(random.random((360, 600)) < 0.2, random.uniform(10, 55, (360, 600)), DRY)
    dbz[7] = np.nan
    assert kept(sweep(dbz, gate=250)) < 0.001
    assert sweep(dbz, gate=250).qi.clean().DBZH[7].isnull().all()


def test_a_spoke_is_found_and_a_shower_is_not():
    scan = cell(60e3, 45, 2000)
    scan.DBZH[200:202] = 20 * np.log10(RANGE / 10e3)
    quality = scan.qi.spokes().qi_spokes
    assert (quality[200:202, 40:] == 0).all()
    assert (quality.drop_isel(azimuth=[200, 201]) == 1).all()


def test_polarimetric_tells_rain_from_clutter():
    rhohv = np.full((360, 100), 0.99)
    rhohv[180:] = np.random.default_rng(0).uniform(0.2, 0.9, (180, 100))
    quality = sweep(30, RHOHV=rhohv).qi.polarimetric().qi_polarimetric
    assert (quality[5:175] == 1).all() and quality[185:355].mean() < 0.05


def test_clean_removes_real_clutter_from_a_volume_and_most_of_it_from_a_lone_sweep(data):
    dry = sorted(data.glob("belgium-2020-dry/*dbzh*"))
    assert len(dry) == 8 and max(kept(lowest(path)) for path in dry) <= 0.05
    assert kept(qx.open_volume(dry[0])) <= 0.01
    assert kept(lowest(data / "slovakia/T_PAGZ41_C_LZIB_20130313075500.hdf")) < 0.15


def test_clean_keeps_real_rain(belgium):
    """Nearer than 55 km, Jabbeke has ships and a wind farm."""
    for volume in belgium:
        before, after = (
            one["sweep_0"].DBZH.sel(range=slice(55e3, None)) for one in (volume, volume.qi.clean())
        )
        assert (10 ** (after / 16)).sum() / (10 ** (before / 16)).sum() > 0.985


def test_average_picks_out_lasting_clutter(data):
    scans = [lowest(path) for path in sorted(data.glob("belgium-2020-dry/*dbzh*"))]
    *history, latest = (scan.qi.similarity() for scan in scans)
    quality = latest.qi.average(history, of="similarity").qi_average.values
    lasting = np.all([scan.DBZH > 20 for scan in scans], axis=0)
    clear = np.all([scan.DBZH == DRY for scan in scans], axis=0)
    assert lasting.sum() > 100
    assert np.median(quality[lasting]) < 0.4 and np.median(quality[clear]) > 0.95
