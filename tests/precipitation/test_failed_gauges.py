"""Gauges that lie without a sign: dead feeds, stuck buckets, and readings that come twice."""

import warnings

import numpy as np
import pandas as pd
import pytest
from synthetic import field, gauges_in, storm

import qpe_xr as qx

STUCK = 8


def zeroed(gauges, where):
    return gauges.assign(rainfall_amount=gauges.rainfall_amount.where(~where, 0))


def test_a_network_that_fails_for_a_time_is_set_aside_for_that_time():
    truth, radar, gauges = storm(steps=12, size=30, count=30)
    is_out = gauges.time.isin(gauges.time[4:8])
    with pytest.warns(qx.DataWarning, match="reads 0 while the radar sees rain, in 4 intervals"):
        rain = qx.estimate(radar, zeroed(gauges, is_out))
    assert rain.rainfall_amount[4:8].mean() / truth[4:8].mean() == pytest.approx(1, abs=0.25)
    assert qx.check_gauges(zeroed(gauges, is_out), radar).quality.where(~is_out).mean() > 0.95


def test_a_dead_network_gives_way_to_the_next_or_to_the_radar_alone():
    _, radar, gauges = storm(steps=6, size=30, count=40)
    dead, good = gauges.isel(id=slice(20)), gauges.isel(id=slice(20, None))
    dead = zeroed(dead, dead.time.notnull())
    with pytest.warns(qx.DataWarning, match="not adjusted to gauges"):
        alone = qx.estimate(radar, dead)
    np.testing.assert_allclose(alone.rainfall_amount, radar, rtol=0.02, atol=0.06)
    expected = qx.estimate(radar, good).rainfall_amount
    for networks in ({"dead": dead, "good": good}, {"good": good, "dead": dead}):
        with pytest.warns(qx.DataWarning, match="'dead'"):
            np.testing.assert_allclose(
                qx.estimate(radar, networks).rainfall_amount, expected, 0.02, 0.02
            )


def test_dead_gauges_that_stand_together_do_not_vouch_for_each_other():
    _, radar, gauges = storm(steps=24, size=60, count=80)
    is_dead = gauges.lon < gauges.lon.median()
    quality = qx.check_gauges(zeroed(gauges, is_dead), radar).quality
    assert quality.where(is_dead).mean() < 0.1 and quality.where(~is_dead).mean() > 0.95


def test_dry_gauges_still_overrule_weak_false_echo_and_one_spot_of_clutter():
    echo = np.full((48, 20, 20), 0.3)
    echo[:, 3, 3] = 10
    gauges = gauges_in(field(0 * echo), *np.divmod(np.arange(0, 400, 21), 20))
    with warnings.catch_warnings(action="error", category=qx.DataWarning):
        assert (qx.check_gauges(gauges, field(echo)).quality == 1).all()


@pytest.mark.parametrize(
    ("amount", "around", "is_stuck"), [(0.1, 0, True), (3, 0, True), (0.1, 0.1, False)]
)
def test_a_run_is_judged_by_its_chance_whatever_its_amount(amount, around, is_stuck):
    rates = np.full((12, 20, 20), float(around))
    radar = field(rates)
    rates[:, 0, 0] = amount
    gauges = gauges_in(field(rates), *np.divmod(np.arange(0, 400, 21), 20))
    flags = qx.check_gauges(gauges, radar).flag & STUCK
    assert flags[0].all() == is_stuck and not flags[1:].any()


@pytest.mark.parametrize("period", ["1h", "3h"])
def test_readings_that_two_networks_hold_count_once(period):
    _, radar, gauges = storm(steps=6, size=30, count=20)
    copy = qx.sum_gauges(gauges, period).assign_coords(id=[f"copy{n}" for n in range(20)])
    with pytest.warns(qx.DataWarning, match="20 stations of network 'copy' repeat"):
        twice = qx.estimate(radar, {"first": gauges, "copy": copy})
    np.testing.assert_allclose(twice.rate_std, qx.estimate(radar, gauges).rate_std, rtol=0.02)


@pytest.mark.parametrize("as_text", [False, True])
def test_a_dataframe_keeps_its_quality_and_its_ids(as_text):
    times = pd.date_range("2024-06-01T01:00", periods=4, freq="1h", tz="Europe/Berlin")
    ids = ["b", "c"] if as_text else ["# 1;\n'x'", "Total"]
    frame = pd.DataFrame(
        {"id": np.repeat(ids, 4), "time": times.append(times), "lon": np.repeat([9, 10], 4)}
    )
    frame = frame.assign(
        lat=50, rainfall_amount=np.arange(8) / 3, quality=[1, 1, 0.2, 1, 0, 1, 1, 1]
    )
    gauges = qx.open_gauges(frame.astype({"time": str}) if as_text else frame, "2h")
    assert gauges.id.values.tolist() == ids
    np.testing.assert_allclose(gauges.rainfall_amount, np.array([[1, 5], [9, 13]]) / 3)
    np.testing.assert_allclose(gauges.quality, [[1, 0.2], [0, 1]])
    with pytest.warns(qx.DataWarning, match="quality is not a number from 0 to 1"):
        assert "quality" not in qx.open_gauges(frame.assign(quality=9))


def test_a_field_that_often_rains_on_dry_gauges_condemns_none():
    truth = np.zeros((60, 10, 10))
    truth[::4], truth[1::4, 0, 0], truth[2::4, 0, 3] = 5, 4, 3
    gauges = gauges_in(field(truth), *np.divmod(np.arange(0, 100, 3), 10))
    satellite = field(np.full(truth.shape, 5.0))
    assert (qx.check_gauges(gauges, satellite).quality == 1).all()
