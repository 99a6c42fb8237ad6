"""Short steps from long gauges, motion, totals, catchments and local days."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from synthetic import NOON, UTM, certain_rain, field, gauges_in, local_crs, storm, sweep

import qpe_xr as qx

HOUR = np.timedelta64(1, "h")


@pytest.fixture(scope="module")
def shared():
    truth, radar, gauges = storm(steps=12, size=40, count=40)
    sums = qx.sum_gauges(gauges, "6h")
    return truth, radar, sums, qx.estimate(radar, sums), qx.estimate(radar, sums, interval="1h")


def test_short_steps_add_up_to_the_long_estimate_and_to_its_deviation(shared):
    truth, _, _, long, short = shared
    summed = short.qprec.accumulate("6h")
    np.testing.assert_allclose(summed.rainfall_amount, long.rainfall_amount, rtol=0.01, atol=1e-3)
    is_wet = long.rainfall_amount > 1
    spreads = (summed.rainfall_amount_std / long.qprec.accumulate("6h").rainfall_amount_std).where(
        is_wet
    )
    assert 0.85 < spreads.median() < 1.15
    low, high = short.qprec.quantile([0.025, 0.975]).transpose("quantile", ...).values
    assert ((truth < low - 0.05) | (truth > high + 0.05)).mean() < 0.15


def test_where_the_radar_is_dry_or_away_the_rain_stays_at_a_lower_quality(shared):
    _, radar, sums, _, short = shared
    gappy = radar.where(radar.time != radar.time[2])
    found = qx.estimate(gappy, sums, interval="1h")
    assert found.rainfall_amount[2].notnull().all()
    assert found.quality[2].mean() < 0.5 * short.quality[2].mean()
    blind = qx.estimate(radar * 0, sums, interval="1h")
    assert blind.rainfall_amount.sum("time").mean() > 5 and blind.quality.mean() < 0.5


def test_steps_that_do_not_fit_are_refused_in_plain_words(shared):
    with pytest.raises(qx.InputError, match="steps of 4h do not fit into .* 6h") as error:
        qx.estimate(*shared[1:3], interval="4h")
    assert "timedelta" not in str(error.value)


def test_memory_does_not_grow_with_the_number_of_steps():
    def peak(steps):
        radar = field(np.ones((steps, 250, 250)), step=f"{720 // steps}min")
        sums = gauges_in(field(np.ones((1, 250, 250)), step="12h"), [5, 30, 50], [9, 40, 20], 12)
        short = qx.estimate(radar.chunk(time=1), sums, interval=f"{720 // steps}min")
        tracemalloc.start()
        try:
            short.rainfall_amount.sum().compute(scheduler="synchronous")
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(72) - peak(24) < 48 * 250**2 * 4  # less than one map for each step


def test_a_total_runs_between_any_two_times():
    rain = certain_rain(field(np.arange(1.0, 49)[:, None, None] * np.ones((2, 2))))
    total = rain.qprec.total(NOON + 5 * HOUR, NOON + 35 * HOUR)
    np.testing.assert_allclose(total.rainfall_amount, sum(range(6, 36)), rtol=1e-5)
    assert total.time_bnds.values.ravel().tolist() == [(NOON + n * HOUR).item() for n in (5, 35)]
    # Between independent errors, and errors that are all the same.
    stds = 0.1 * np.arange(6, 36)
    assert np.linalg.norm(stds) < total.rainfall_amount_std.max() <= stds.sum()
    np.testing.assert_allclose(rain.qprec.total().rainfall_amount, 48 * 49 / 2, rtol=1e-5)
    with pytest.warns(qx.DataWarning, match="only 79% of the period"):
        rain.isel(time=slice(19)).qprec.accumulate("24h", "12h")
    with pytest.raises(qx.InputError, match="start"):
        rain.qprec.total(NOON + 9 * HOUR, NOON)


def test_catchments_give_cumulative_series_highest_sums_and_nan_outside():
    rain = certain_rain(field(np.array([1.0, 4, 2, 0, 3])[:, None, None] * np.ones((10, 10))))
    basins = {"07": shapely.box(502e3, 5.585e6, 512e3, 5.595e6), "far": shapely.box(0, 0, 1e3, 1e3)}
    with pytest.warns(qx.DataWarning, match="far"):
        table = rain.qprec.catchment_means(basins, crs=UTM, quantiles=[0.05, 0.95], cumulative=True)
    own = table.xs("07", level="catchment")
    np.testing.assert_allclose(own.rainfall_amount, [1, 5, 7, 7, 10], rtol=1e-4)
    assert (own["quantile_0.05"] < own.rainfall_amount).all()
    assert (own["quantile_0.95"] > own.rainfall_amount).all()
    assert table.xs("far", level="catchment").rainfall_amount.isna().all()


@pytest.mark.parametrize("seed", range(12))
def test_for_any_calendar_intervals_never_overlap_and_the_total_is_kept(seed):
    random = np.random.default_rng(seed)
    zone = random.choice(["Europe/Berlin", "America/Santiago", "Australia/Sydney", "UTC"])
    hour, label = int(random.integers(2, 10)) + 2, random.choice(["start", "end"])
    first = pd.Timestamp(random.choice(["2024-03-27", "2024-04-03", "2024-10-02", "2024-10-23"]))
    edges = (pd.date_range(first, periods=9) + hour * HOUR).tz_localize(zone)
    utc, step = edges.tz_convert(None).values, random.choice([20, 30, 60]) * np.timedelta64(1, "m")
    ends = np.arange(utc[0] + step, utc[-1] + step, step)
    rates = random.gamma(1, 1, ends.size) + 0.1
    radar = field(rates[:, None, None] * np.ones((6, 6))).assign_coords(time=ends)
    radar.attrs["cell_methods"] = "time: mean"
    days = np.bincount(utc.searchsorted(ends) - 1, rates * (step / HOUR))
    places = gauges_in(radar, [1, 2, 4], [1, 4, 2])
    stamps = (edges[:-1] if label == "start" else edges[1:]).tz_localize(None)
    table = pd.concat(
        pd.DataFrame(
            {
                "id": str(n),
                "lon": float(lon),
                "lat": float(lat),
                "time": stamps,
                "rainfall_amount": days,
            }
        )
        for n, (lon, lat) in enumerate(zip(places.lon, places.lat, strict=True))
    )
    gauges = qx.open_gauges(table, timezone=str(zone), label=str(label), cumulative=False)
    local = certain_rain(radar).qprec.accumulate("24h", f"{hour}h", timezone=str(zone))
    for rain in (qx.estimate(radar, gauges), local):
        np.testing.assert_array_equal(rain.time_bnds, np.c_[utc[:-1], utc[1:]])
        np.testing.assert_allclose(rain.rainfall_amount[:, 2, 4], days, rtol=0.03)


def test_a_field_that_is_dated_by_its_start_is_noticed_and_can_be_relabelled(tmp_path):
    _, radar, gauges = storm(steps=24, size=30, count=30)
    early = radar.assign_coords(time=radar.time - HOUR).assign_attrs(units="mm")
    early.to_dataset(name="rain").to_netcdf(tmp_path / "early.nc")
    with pytest.warns(qx.DataWarning, match="label="):
        qx.estimate(qx.open_field(tmp_path / "early.nc"), gauges, at=gauges)
    right = qx.open_field(tmp_path / "early.nc", label="start")
    np.testing.assert_array_equal(right.time, radar.time)
    with warnings.catch_warnings(action="error", category=qx.DataWarning):
        qx.estimate(right, gauges, at=gauges)


def test_motion_turns_a_row_of_spots_into_a_track_and_keeps_the_total():
    ranges, angles = (np.arange(100) + 0.5) * 1e3, np.radians(np.arange(360) + 0.5)[:, None]
    x, y = ranges * np.sin(angles), ranges * np.cos(angles)

    def scan(minutes):  # 15 m/s to the east
        dbz = 45 - ((x + 30e3 - 900 * minutes) ** 2 + (y - 20e3) ** 2) / 1.5e3**2
        made = sweep(np.where(dbz > 0, dbz, -32))
        return made.assign_coords(time=made.time + np.timedelta64(minutes, "m"))

    grid, scans = (
        qx.make_grid(local_crs(), (-6e4, 0, 6e4, 4e4), 1000),
        [*map(scan, range(0, 61, 15))],
    )
    chain = qx.Chain.default().without("false_echo", "gases", "profile")
    moved, plain = (
        qx.rain(scans, grid, chain=one, band="S").qprec.total().rainfall_amount.squeeze()
        for one in (chain, chain.without("motion"))
    )
    tracks = [one.sum("y").sel(x=slice(-20e3, 10e3)) for one in (moved, plain)]
    assert tracks[0].std() / tracks[0].mean() < 0.1 and tracks[1].std() / tracks[1].mean() > 0.5
    assert moved.sum().item() == pytest.approx(plain.sum().item(), rel=0.005)


def test_maps_take_levels_colours_and_outlines_and_name_their_period():
    total = certain_rain(field(np.ones((30, 10, 10)))).qprec.total()
    box = xr.Dataset(coords=total.coords).rio.transform_bounds(4326)
    panel = qx.plot.field(
        total.rainfall_amount, levels=[10, 20, 50], cmap="Blues", outlines=[shapely.box(*box)]
    )
    assert list(panel.images[0].norm.boundaries) == [10, 20, 50]
    assert "2024-06-01 12:00" in panel.get_title() and "18:00" in panel.get_title()
    np.testing.assert_allclose(
        panel.collections[-1].get_segments()[0].min(axis=0), [500, 5580], atol=0.2
    )
