"""Calibrate, convert and combine."""

import numpy as np
import pytest
import xarray as xr
from synthetic import DRY, field, gauges_in, never_computing, rain, storm

import qpe_xr as qx

EVERY_CELL = np.divmod(np.arange(400), 20)


def pairs(values, rates, units="dBZ"):
    return field(values, units), gauges_in(field(rates), *EVERY_CELL)


def marshall_palmer(dbz):
    return (10 ** (dbz / 10) / 200) ** 0.625


def test_equations_4_1_to_4_3_and_3_3():
    combined = qx.combine([rain(0.9, 2, 1, 0.8), rain(0.4, 7, 2, 0.2), rain(0, 50, 0.1, 0)])
    # (0.72 + 0.08) / 1; (2 + 7/4) / (1 + 1/4); 1 / √1.25; 1 − 0.2 × 0.8
    assert [value.item() for value in list(combined.values())[:4]] == pytest.approx(
        [0.8, 3, 0.894427, 0.84]
    )
    assert combined.qprec.rate() == pytest.approx(2.4)


def test_equation_4_4():
    functions = {"p_rain": [0, 1], "rate_mean": [1, 9], "rate_std": [1, 3], "quality": [0.5, 0.7]}
    calibration = xr.Dataset({k: ("value", v) for k, v in functions.items()}, {"value": [10, 30]})
    dbz = xr.DataArray([20, 20, np.nan], dims="x", attrs={"units": "dBZ"})
    converted = qx.convert(dbz, calibration, xr.DataArray([0.3, 0, 1], dims="x"))
    np.testing.assert_allclose(
        converted.isel(x=0).to_dataarray(), [0.5, 5, 0.6 / 0.3 * 2, 0.3, 2.5]
    )
    assert converted.p_rain[1:].isnull().all() and (converted.quality[1:] == 0).all()


def test_sources_without_weight_or_deviation():
    assert qx.combine([rain(1, 2, 1, 0)]).rate_mean.isnull()
    assert qx.combine(
        [rain(1, 2, 0), rain(1, 9, 1), rain(np.nan, np.nan, np.nan)]
    ).rate_mean == pytest.approx(2, abs=1e-3)


def test_the_four_functions_are_recovered():
    random = np.random.default_rng(0)
    dbz = random.uniform(0, 45, (50, 20, 20))
    chance, mean = 1 / (1 + np.exp((15 - dbz) / 5)), 0.2 * 10 ** (dbz / 20)
    radar, gauges = pairs(dbz, (random.random(dbz.shape) < chance) * random.gamma(4, mean / 4))
    fitted = qx.calibrate(radar, gauges, radar / 90 + 0.4).sel(value=[10, 20, 40])
    np.testing.assert_allclose(fitted.p_rain, [0.269, 0.731, 0.993], atol=0.03)
    np.testing.assert_allclose(fitted.rate_mean, [0.632, 2, 20], rtol=0.06)
    np.testing.assert_allclose(fitted.rate_std, [0.316, 1, 10], rtol=0.12)
    np.testing.assert_allclose(fitted.quality, [0.511, 0.622, 0.844], atol=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_functions_are_monotone_and_sane_whatever_the_pairs(seed):
    random = np.random.default_rng(seed)
    rates = random.gamma(0.5, 4, (1, 20, 20)).round(1) * (seed > 0)
    radar, gauges = pairs(random.uniform(10, 30, rates.shape), rates)
    fitted = qx.calibrate(radar, gauges.isel(id=slice(3**seed)))
    assert (fitted.p_rain.diff("value") >= -1e-9).all() and (
        fitted.rate_mean.diff("value") >= -1e-9
    ).all()
    assert ((fitted.p_rain >= 0) & (fitted.p_rain <= 1) & (fitted.rate_std > 0)).all()
    assert fitted.rate_mean.max() <= 300


def test_few_pairs_stay_near_marshall_palmer():
    dbz = np.full((1, 20, 20), 30.0)
    radar, gauges = pairs(dbz, 3 * marshall_palmer(dbz))
    few, many = (
        qx.calibrate(radar, g).rate_mean.sel(value=30) / marshall_palmer(30)
        for g in (gauges.isel(id=[0]), gauges)
    )
    assert 1 < few < 2 and many == pytest.approx(3, rel=0.03)


def test_scans_are_averaged_as_rain_over_the_interval_that_ends():
    dbz = np.full((24, 20, 20), DRY)
    dbz[6:12] = 40  # the second half of the first hour
    rates = np.full((2, 20, 20), marshall_palmer(40) / 2) * [[[1]], [[0]]]
    fitted = qx.calibrate(field(dbz, "dBZ", "5min"), gauges_in(field(rates), *EVERY_CELL))
    np.testing.assert_allclose(
        np.unique(fitted.pair_value), [DRY, 40 - 16 * np.log10(2)], atol=1e-3
    )
    assert (fitted.pair_rate.where(fitted.pair_value == DRY, 0) == 0).all()


def test_converted_scans_sum_to_what_the_gauges_caught():
    scans = field(np.random.default_rng(0).gamma(0.4, 8, (24, 20, 20)), step="5min")
    gauges = gauges_in(field(np.sqrt(scans).coarsen(time=12).mean().values), *EVERY_CELL)
    calibration = qx.calibrate(scans, gauges)
    for hourly in (
        qx.convert(scans, calibration).qprec.accumulate("1h"),
        qx.estimate(scans, calibration=calibration, interval="1h"),
    ):
        assert qx.verification.scores(hourly, gauges).ratio == pytest.approx(1, abs=0.02)


def test_a_brightness_temperature_falls_with_rain():
    kelvin = np.random.default_rng(0).uniform(200, 290, (5, 20, 20))
    image, gauges = pairs(kelvin, np.maximum(250 - kelvin, 0) / 5, "K")
    expected = qx.convert(image, qx.calibrate(image, gauges)).qprec.rate()
    assert abs(expected - np.maximum(250 - kelvin, 0) / 5).mean() < 0.15


def test_stored_calibration_lazy_conversion_and_other_grids(tmp_path):
    _, radar, gauges = storm()
    fitted = qx.calibrate(radar, gauges)
    stored = xr.load_dataset(qx.to_netcdf(fitted, tmp_path / "calibration.nc"))
    coarse = radar.coarsen(x=3, y=3).mean()
    with never_computing():
        lazy = qx.combine([qx.convert(one.chunk(time=3, x=7), stored) for one in (radar, coarse)])
        sums = lazy.qprec.accumulate("4h").qprec.quantile([0.1, 0.9])
    eager = qx.combine([qx.convert(one, fitted) for one in (radar, coarse)])
    xr.testing.assert_allclose(
        sums.compute(), eager.qprec.accumulate("4h").qprec.quantile([0.1, 0.9])
    )
    assert eager.p_rain.shape == radar.shape and eager.p_rain.notnull().all()
    with pytest.raises(qx.InputError, match="is in 'dBZ'"):
        qx.convert(radar.assign_attrs(units="dBZ"), stored)


def test_fields_and_gauges_that_never_meet():
    _, radar, gauges = storm()
    with pytest.raises(qx.InputError, match="time zone"):
        qx.calibrate(radar, gauges.assign_coords(time=gauges.time + np.timedelta64(9, "D")))
    with pytest.raises(qx.InputError, match="lon and lat"):
        qx.estimate(radar, gauges.assign_coords(lon=gauges.lat, lat=gauges.lon))


def test_gothenburg_from_calibration_to_daily_sums(data):
    radar = xr.load_dataset(data / "gauge-cases/gothenburg/radar.nc").rain_rate
    gauges = qx.open_gauges(data / "gauge-cases/gothenburg/gauges.csv", interval="1h")
    hourly = qx.convert(radar, qx.calibrate(radar, gauges))
    assert qx.verification.scores(hourly, gauges).ratio == pytest.approx(1, abs=0.02)
    daily = qx.verification.scores(hourly.qprec.accumulate("24h"), qx.sum_gauges(gauges, "24h"))
    assert daily.r > 0.7 and daily.outside < 0.1


def test_combining_intervals_of_two_lengths_is_loud():
    hourly = qx.estimate(field(np.ones((6, 4, 4))))
    with pytest.warns(qx.DataWarning, match="1h and 3h"):
        qx.combine([hourly, hourly.qprec.accumulate("3h", min_coverage=0)])


def test_a_field_that_was_resampled_to_one_time_is_loud():
    hourly = qx.estimate(field(np.ones((6, 4, 4)))).rain_rate
    assert qx.estimate(hourly.isel(time=[2])).rainfall_amount.attrs["interval"] == "1h"
    with pytest.warns(qx.DataWarning, match="reduced to one time"):
        qx.estimate(hourly.resample(time="100D").mean())
