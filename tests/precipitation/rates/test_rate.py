"""Rain from the radar's moments: hand calculations, an analytic ray, and real sweeps."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from synthetic import never_computing, sweep, terrain

import qpe_xr as qx


def points(**moments):
    return xr.Dataset(
        {name: ("point", np.array(values, float)) for name, values in moments.items()}
    )


def lowered(volume, by):
    def lower(scan):
        if "DBZH" not in scan:
            return scan
        weaker = np.where(scan.DBZH > -32, scan.DBZH - by, scan.DBZH)
        return scan.assign(DBZH=scan.DBZH.copy(data=weaker))

    return volume.map_over_datasets(lower)


def test_z_r_the_hail_cap_and_snow():
    data = points(DBZH=[-32, np.nan, 10 * np.log10(200), 53, 65])
    capped = (10**5.3 / 200) ** (1 / 1.6)
    np.testing.assert_allclose(qx.rain_rate(data).RATE, [0, np.nan, 1, capped, capped], rtol=1e-5)
    assert qx.rain_rate(data, relation=(50, 2)).RATE[2] == pytest.approx(2)
    snow = qx.rain_rate(data, freezing_level=0)
    assert snow.RATE[2] == pytest.approx(2**0.5)
    assert snow.rate_method.flag_meanings.split()[int(snow.rate_method[2])] == "snow"


def test_kdp_counts_in_heavy_rain_only_and_needs_a_band():
    data = points(DBZH=[50, 15, 50, 50], KDP=[2, 2, np.nan, 2], RHOHV=[0.99, 0.99, 0.99, 0.5])
    plain = qx.rain_rate(data[["DBZH"]]).RATE.values
    np.testing.assert_allclose(
        qx.rain_rate(data, "S").RATE, [50.7 * 2**0.85, *plain[1:]], rtol=1e-5
    )
    with pytest.raises(qx.InputError, match="band="):
        qx.rain_rate(data)


@pytest.mark.parametrize("band", "XCS")
def test_the_blend_has_no_jumps(band):
    dbz = np.linspace(0, 60, 6000)
    data = points(DBZH=dbz, KDP=10 ** (dbz / 12 - 4), ZDR=dbz / 30)
    assert np.abs(np.diff(np.log(qx.rain_rate(data, band).RATE))).max() < 0.01


@pytest.mark.parametrize(("offset", "period"), [(0, 360), (340, 360), (-170, 360), (150, 180)])
def test_kdp_of_an_even_ray_whatever_the_offset_and_the_folds(volumes, offset, period):
    scan = volumes[0]["sweep_0"].to_dataset(inherit="all_coords")
    noise = np.random.default_rng(0).normal(0, 2, scan.DBZH.shape)
    phase = (offset + 2 * 1.5 * scan.range.values / 1000 + noise) % period
    even = scan.drop_vars("RHOHV").assign(
        DBZH=scan.DBZH * 0 + 40, PHIDP=scan.PHIDP.copy(data=phase)
    )
    kdp = qx.rain_rate(even, freezing_level=9000).KDP.sel(range=slice(70e3, 130e3))
    assert kdp.mean() == pytest.approx(1.5, rel=0.02) and kdp.std() < 0.25


def test_neither_the_receivers_recovery_nor_one_bad_ray_is_rain():
    km = (np.arange(200) + 0.5) / 4
    phase = np.tile(20 + 0.4 * km, (360, 1))  # a KDP of 0.2 °/km
    spoilt = phase - 70 * np.exp(-km / 1.5)
    spoilt[100, 120:] += 40
    plain, rated = (
        qx.rain_rate(sweep(np.full(phase.shape, 33), gate=250, PHIDP=one), "C", freezing_level=9000)
        for one in (phase, spoilt)
    )
    assert rated.KDP.max() < 0.8  # the recovery alone has 5 °/km at 2 km
    np.testing.assert_allclose(rated.KDP[:, 60:180], 0.2, atol=0.01)
    np.testing.assert_allclose(rated.RATE[:, 60:180], plain.RATE[:, 60:180], rtol=0.15)


def test_the_phase_removes_a_simulated_calibration_error(volumes, network):
    truth = qx.open_field(network.truth).rain_rate.isel(time=slice(2)).mean("time", keep_attrs=True)
    east = next(one for one in volumes if one["sweep_0"].attrs["radar"] == "simeast")  # 3 dB high
    volumes = [qx.rain_rate(lowered(v, -3 * (v is not east)).qi.clean()) for v in volumes]
    rate = qx.composite(volumes, truth, "surface", variable="RATE")
    heavy = truth > 10
    assert heavy.sum() > 20 and rate.RATE.attrs["units"] == "mm h-1"
    assert 0.85 < rate.RATE.where(heavy).mean() / truth.where(heavy).mean() < 1.3  # Z-R gives 1.54
    np.testing.assert_allclose(qx.estimate(rate).rain_rate, rate.RATE, rtol=0.01, atol=2e-3)
    stack = qx.to_grid(volumes, truth, "surface", variable="RATE")
    np.testing.assert_allclose(qx.merge_radars(stack).RATE, rate.RATE, rtol=1e-3, atol=1e-4)


def test_it_stays_lazy_and_under_the_melting_layer(volumes):
    with never_computing():
        lazy = qx.rain_rate(volumes[0].chunk({"range": 70}))
    eager = qx.rain_rate(volumes[0])
    np.testing.assert_allclose(lazy["sweep_0"].RATE, eager["sweep_0"].RATE, rtol=1e-5)
    assert eager["sweep_4"].rate_method.sel(range=slice(30e3, None)).max() == 1  # from Z alone
    with pytest.raises(qx.InputError, match="rain_rate"):
        qx.composite(volumes, qx.grid_covering(volumes, 9000), "ppi", variable="RATE")


def test_it_beats_marshall_palmer_at_real_gauges(data):
    ratios = []
    for path in sorted(data.glob("dual-pol/**/*.csv")):
        table = pd.read_csv(path).dropna()
        rate = qx.rain_rate(
            points(DBZH=table.Reflectivity, ZDR=table.Zdr, KDP=table.Kdp, RHOHV=table.Rhohv), "S"
        ).RATE.values
        plain = (10 ** (table.Reflectivity / 10) / 200) ** (1 / 1.6)
        ours, theirs = (
            np.linalg.norm(r - table.gauge_precipitation_matched) for r in (rate, plain)
        )
        ratios.append(ours / theirs)
    assert (np.array(ratios) <= [0.75, 0.75, 1.05]).all(), ratios


@pytest.mark.parametrize(
    ("pattern", "band"),
    [
        ("dual-pol/jma-2023/*", None),
        ("formats/KLBB*", "S"),
        ("formats/*.mvol", None),
        ("bright-band/albis-2021/*", None),
    ],
)
def test_real_heavy_rain_survives_a_calibration_error(data, pattern, band):
    volume = qx.open_volume(data / pattern)
    before, after = (qx.rain_rate(lowered(volume, by), band)["sweep_0"] for by in (0, 3))
    assert (
        after.RATE.where(before.DBZH > 35).sum() >= 0.85 * before.RATE.where(before.DBZH > 35).sum()
    )
    if "jma" in pattern:
        theirs, ours = (before[name].where(before.DBZH > 20) for name in ("KDP", "processed_KDP"))
        assert xr.corr(ours, theirs) > 0.8 and abs((ours - theirs).mean()) < 0.03


def test_a_lazy_rate_takes_the_ground_along_and_needs_no_terrain_later(monkeypatch):
    plateau = terrain(lambda x, y: 900 * (x > 20e3))
    rated = qx.rain_rate(sweep(30).chunk(), freezing_level=800, dem=plateau)
    monkeypatch.setattr("qpe_xr._quality.error_sources.cached", None)
    snow, rain = rated.RATE.values[[90, 270], 50]
    assert (snow, rain) == pytest.approx((10**0.5, 5**0.625), rel=1e-3)
