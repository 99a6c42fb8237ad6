"""Further networks and fields help where they know more, and do no harm elsewhere."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from synthetic import field, gauges_in, smooth_noise

import qpe_xr as qx
from qpe_xr._precipitation.estimation.networks import _means
from qpe_xr.cli import main

SIZE, STEPS = 60, 12


@pytest.fixture(scope="module")
def scene():
    """The truth, a radar with a lasting error from place to place, and gauges at random cells."""
    dice = np.random.default_rng(0)
    truth = field(np.maximum(smooth_noise(dice, (STEPS, SIZE, SIZE), 4) + 0.5, 0) * 3)
    radar = truth.copy(data=truth.values * np.exp(0.4 * smooth_noise(dice, (1, SIZE, SIZE), 6)))
    cells = np.divmod(dice.choice(SIZE * SIZE, 128, replace=False), SIZE)
    return truth, radar, gauges_in(truth, *cells)


def rmse(rain, truth):
    return float(np.sqrt(((rain.rain_rate - truth) ** 2).mean()))


def sums_of(gauges):
    start = gauges.time.values[0] - np.timedelta64(1, "h")
    return qx.sum_gauges(gauges, "12h", start - start.astype("M8[D]"))


def test_means_follow_the_overlap_of_intervals():
    hour, times = np.timedelta64(60, "m"), np.array(["2024-06-01T01", "2024-06-01T02"], "M8[ns]")
    ends = times[0] + np.array([15, 75, 135], "m8[m]")
    means = _means(np.array([[2.0], [6.0]]), times, hour, ends, hour, 0.75)
    np.testing.assert_allclose(means[:, 0], [0.75 * 2 + 0.25 * 6, 6, np.nan])


def test_long_sums_correct_the_hours_inside_them(scene):
    truth, radar, gauges = scene
    few, manual = gauges.isel(id=slice(8)), sums_of(gauges.isel(id=slice(8, None)))
    rain = qx.estimate(radar, {"automatic": few, "manual": manual})
    assert rain.sizes["time"] == STEPS and rmse(rain, truth) < 0.6 * rmse(
        qx.estimate(radar, few), truth
    )
    found = json.loads(rain.attrs["networks"])["manual"]
    assert (found["stations"], found["interval"]) == (120, "12h")
    assert found["bias"] == pytest.approx(1, abs=0.05)
    hidden = qx.verification.cross_validate(radar, {"automatic": few, "manual": manual}, folds=2)
    alone = qx.verification.cross_validate(radar, few, folds=2)
    assert qx.verification.scores(hidden).rmse < qx.verification.scores(alone).rmse


def test_a_low_network_has_its_bias_found_and_a_useless_one_does_no_harm(scene):
    truth, radar, gauges = scene
    few, many = gauges.isel(id=slice(24)), gauges.isel(id=slice(24, None))
    alone = rmse(qx.estimate(radar, few), truth)
    rain = qx.estimate(radar, {"few": few, "low": many * 0.7})
    assert json.loads(rain.attrs["networks"])["low"]["bias"] == pytest.approx(0.7, abs=0.06)
    assert rmse(rain, truth) < alone
    shuffled = many.copy(data={"rainfall_amount": many.rainfall_amount.values[::-1]})
    assert rmse(qx.estimate(radar, {"few": few, "bad": shuffled}), truth) < 1.02 * alone


def test_a_network_of_another_time_is_left_out_with_a_warning(scene):
    _, radar, gauges = scene
    late = gauges.assign_coords(time=gauges.time + np.timedelta64(9, "D"))
    with pytest.warns(qx.DataWarning, match="network 'late' has no reading"):
        qx.estimate(radar, {"own": gauges, "late": late}, at=gauges)


def links_over(truth, count=60):
    """Paths of five cells from west to east, in OpenSense's layout, with two sublinks."""
    rows, columns = np.random.default_rng(1).integers(0, SIZE - 5, (2, count))
    ends = [gauges_in(truth, rows, columns + shift) for shift in (0, 4)]
    rates = np.mean([truth.values[:, rows, columns + shift] for shift in range(5)], axis=0)
    coords = {
        f"site_{number}_{key}": ("cml_id", end[key].values)
        for number, end in enumerate(ends)
        for key in ("lon", "lat")
    }
    both = np.stack([rates * 0.9, rates * 1.1])
    coords |= {"time": truth.time.values, "cml_id": np.arange(count)}
    return xr.Dataset({"R": (("sublink_id", "time", "cml_id"), both)}, coords), rates


def test_links_are_read_used_and_drawn(scene, tmp_path):
    truth, radar, _ = scene
    stored, rates = links_over(truth)
    stored.to_netcdf(tmp_path / "links.nc")
    with pytest.raises(qx.InputError, match="no units; pass units='mm/h'"):
        qx.open_links(tmp_path / "links.nc")
    links = qx.open_links(tmp_path / "links.nc", units="mm/h")
    np.testing.assert_allclose(links.rainfall_amount.T, rates, rtol=1e-5)
    xr.testing.assert_equal(qx.open_links(qx.to_netcdf(links, tmp_path / "ours.nc")), links)
    rain = qx.estimate(radar, links)
    assert rmse(rain, truth) < 0.7 * rmse(qx.estimate(radar), truth)
    panel = qx.plot.field(rain.rainfall_amount.isel(time=0), gauges=links)
    assert 60 in [len(one.get_paths()) for one in np.ravel(panel)[0].collections]


def test_without_gauges_a_second_field_counts_only_where_the_first_is_blind(scene):
    truth, radar, _ = scene
    cut = radar.where(radar.x < radar.x.mean())
    rate = qx.estimate({"radar": cut, "satellite": xr.full_like(truth, 2)}).rain_rate
    np.testing.assert_allclose(rate.where(cut.notnull()), cut, rtol=0.03, atol=0.05)
    np.testing.assert_allclose(rate[:, :, -1], 2, rtol=0.03)


def test_the_command_takes_further_networks(network, tmp_path):
    gauges = qx.open_gauges(network.gauges)
    qx.to_netcdf(gauges.isel(id=slice(20)), tmp_path / "fast.nc")
    table = qx.sum_gauges(gauges.isel(id=slice(20, None)), "30min").to_dataframe().reset_index()
    table[["id", "lon", "lat", "time", "rainfall_amount"]].to_csv(
        tmp_path / "slow.csv", index=False
    )
    words = ["rain", *(paths[0] for paths in network.volumes), "--resolution", 8000]
    words += ["--gauges", tmp_path / "fast.nc", "--network", f"{tmp_path}/slow.csv,interval=30min"]
    done = CliRunner().invoke(main, [*map(str, words), "-o", str(tmp_path / "rain.nc")])
    assert done.exit_code == 0, done.output
    found = json.loads(xr.load_dataset(tmp_path / "rain.nc").attrs["networks"])
    assert [one["interval"] for one in found.values()] == ["10min", "30min"]


def rows(ids, times):
    index = pd.MultiIndex.from_product([ids, times], names=["id", "time"])
    table = index.to_frame(index=False)
    return table.assign(lon=10.0, lat=50.0, rainfall_amount=np.arange(len(table)) % 3 * 8.0)


@pytest.mark.parametrize("days", [1, 2, 3])
@pytest.mark.parametrize("together", [False, True])
def test_daily_sums_beside_hours_are_never_taken_as_hours(tmp_path, days, together):
    hourly = rows(["a"], pd.date_range("2024-06-01", periods=80, freq="1h"))
    daily = rows(list("bcd")[: 1 + 2 * together], pd.date_range("2024-06-02", periods=days))
    tables = [pd.concat([hourly, daily])] if together else [hourly, daily]
    for number, table in enumerate(tables):
        table.to_csv(tmp_path / f"{number}.csv", index=False, date_format="%FT%TZ")
    with pytest.raises(qx.InputError, match="interval="):
        qx.open_gauges(tmp_path / "*.csv")


def test_a_few_daily_sums_cannot_be_called_hours():
    with pytest.raises(qx.InputError, match="cannot be split"):
        qx.open_gauges(rows(["a"], pd.date_range("2024-06-01 06:00", periods=2)), "1h")
