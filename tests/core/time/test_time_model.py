"""Sums against a slow integration, second by second."""

import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import certain_rain, field, gauges_in, never_computing

import qpe_xr as qx

START = pd.Timestamp("2024-06-01")


def scans(rates, labels, delay=0, slot=5):
    times = START + pd.to_timedelta(labels, "min")
    rates = xr.DataArray(np.array(rates, float), {"time": times}, ("time", "id")[: np.ndim(rates)])
    delays = ("time", np.full(len(labels), 60.0 * delay), {"slot": f"{slot}min"})
    return certain_rain(rates).assign_coords(scan_delay=delays)


@settings(max_examples=120, deadline=None, derandomize=True, database=None)
@given(
    cadence=st.sampled_from([2, 5, 10, 15]),
    delay=st.integers(0, 14),
    period=st.sampled_from([10, 25, 30, 60, 180]),
    offset=st.integers(0, 59),
    seed=st.integers(0, 99),
    is_scan=st.booleans(),
    lazy=st.booleans(),
)
def test_rain_is_conserved(cadence, delay, period, offset, seed, is_scan, lazy):
    random, delay, period = np.random.default_rng(seed), delay % cadence, max(period, cadence)
    kept = np.ones(40, bool)
    kept[random.choice(np.arange(4, 36, 3), 5, replace=False)] = False
    labels, rates = 240 + cadence * np.flatnonzero(kept), random.gamma(1, 3, kept.sum())
    rain = scans(rates, labels, delay, cadence)
    if not is_scan:
        rain = rain.drop_vars("scan_delay")
    rain = rain.chunk(time=7) if lazy else rain
    sums = rain.qprec.accumulate(f"{period}min", f"{offset}min", min_coverage=0).compute()

    by_minute = {}  # by the minute's end
    for label, rate in zip(labels, rates, strict=True):
        end = label + delay * is_scan
        # A scan fills the turn of its radar in which it was made, counted from the boundaries.
        while is_scan and (end + 28_620_000 - offset % period) % cadence:
            end += 1
        by_minute |= dict.fromkeys(range(end - cadence + 1, end + 1), rate / 60)
    ends = (sums.time.to_index() - START) // pd.Timedelta("1min")
    seen = [
        [by_minute[m] for m in range(end - period + 1, end + 1) if m in by_minute] for end in ends
    ]
    np.testing.assert_allclose(sums.coverage, [len(some) / period for some in seen], atol=1e-6)
    observed = (sums.rainfall_amount * sums.coverage).fillna(0)
    np.testing.assert_allclose(observed, list(map(sum, seen)), atol=1e-6)
    assert observed.sum() == pytest.approx(rates.sum() * cadence / 60)


@pytest.mark.parametrize(("slot", "delay"), [(5, 1), (5, 4), (10, 2), (15, 3), (15, 12)])
def test_a_late_scan_counts_wholly_in_the_hour_of_its_measurement(slot, delay):
    labels = np.arange(0, 120, slot)
    sums = scans(12.0 * (labels == 60), labels, delay, slot).qprec.accumulate("1h")
    np.testing.assert_allclose(sums.rainfall_amount, [0, 12 * slot / 60])
    assert sums.time[1] == START + pd.Timedelta("2h")


@pytest.mark.parametrize("lazy", [False, True])
def test_slow_radars_cover_their_cells_and_lost_scans_do_not(lazy):
    labels = np.arange(5, 125, 5)
    seen = [
        labels > 0,
        labels % 10 == 0,
        labels % 15 == 0,
        labels != 30,
        (labels % 15 == 0) & (labels != 30),
    ]
    rain = scans(np.where(seen, 6.0, np.nan).T, labels)
    sums = (rain.chunk(time=5) if lazy else rain).qprec.accumulate("1h")
    np.testing.assert_allclose(sums.coverage, [[1, 1, 1, 11 / 12, 3 / 4], [1] * 5])
    np.testing.assert_allclose(sums.rainfall_amount, 6)


def test_long_periods_give_the_deviation_of_the_double_sum():
    labels = np.arange(5, 365, 5)
    rates = np.random.default_rng(0).gamma(2, 2, labels.size)
    rain = scans(rates, labels).expand_dims(id=70_000).chunk(time=10)
    std, lags = 0.1 * rates / 12, np.abs(labels[:, None] - labels) / 60
    expected = np.sqrt(std @ (0.15 + 0.85 * np.exp(-lags)) @ std)
    assert rain.qprec.accumulate("6h").rainfall_amount_std[0, 0].compute() == pytest.approx(
        expected
    )


def test_boundaries_that_cut_intervals_are_warned_of():
    daily = field(np.ones((3, 4, 4)), step="24h")  # from noon to noon
    with pytest.warns(qx.DataWarning, match="cut the intervals.*offset='12h'"):
        certain_rain(daily).qprec.accumulate("24h")
    hourly = field(np.ones((4, 4, 4)))
    gauges = gauges_in(hourly, [0, 2], [1, 3])
    with pytest.warns(qx.DataWarning, match="cut the intervals"):
        qx.calibrate(hourly, gauges.assign_coords(time=gauges.time + pd.Timedelta("10min")))


def test_estimate_tells_how_much_of_each_interval_the_radar_saw():
    rates = np.ones((12, 4, 120))
    rates[[3, 8, 9], :, 100:] = np.nan
    radar = field(rates, step="5min")
    gauges = gauges_in(field(np.ones((1, 4, 120))), [0, 1, 2], [0, 1, 2])
    coverage = qx.estimate(radar, gauges).qprec.accumulate("1h").coverage[0, 0]
    np.testing.assert_allclose(coverage[[0, 90, 110]], [1, 1, 9 / 12], atol=1e-5)


def test_a_lazy_sum_allocates_no_maps():
    times = pd.date_range(START, periods=500, freq="1h")
    rain = certain_rain(
        xr.DataArray(
            da.ones((500, 900, 900), chunks=(1, -1, -1)), {"time": times}, ("time", "y", "x")
        )
    )
    with never_computing():
        tracemalloc.start()
        rain.qprec.accumulate("24h")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 20e6


@pytest.mark.parametrize("hours", [5, 13, 40])
def test_a_long_sum_of_large_maps_against_a_double_sum(hours):
    times = pd.date_range(START, periods=hours + 1, freq="1h")[1:]
    means, deviations = np.random.default_rng(0).uniform(1, 2, (2, hours, 1, 1))
    rain = certain_rain(field(np.broadcast_to(means, (hours, 420, 400))).assign_coords(time=times))
    rain["rate_std"] = rain.rate_std.copy(data=np.broadcast_to(deviations, rain.rate_std.shape))
    rain.attrs |= {"error_lasting_share": 0.2, "error_decay_hours": 6.0}
    offset = f"{(START - pd.Timestamp(0)) // pd.Timedelta('1h') % hours}h"
    eager, lazy = (one.qprec.accumulate(f"{hours}h", offset) for one in (rain, rain.chunk(time=1)))
    xr.testing.assert_equal(eager, lazy.compute())
    alike = 0.2 + 0.8 * np.exp(-abs(np.subtract.outer(range(hours), range(hours))) / 6)
    spread = np.sqrt(deviations.ravel() @ alike @ deviations.ravel())
    np.testing.assert_allclose(eager.rainfall_amount, means.sum(), rtol=1e-5)
    np.testing.assert_allclose(eager.rainfall_amount_std, spread, rtol=1e-5)
