import numpy as np
import pandas as pd
import pytest
import xarray as xr
from synthetic import field, gauges_in, smooth_noise, storm

import qpe_xr as qx
from qpe_xr.verification import cross_validate, scores


@pytest.fixture(scope="module")
def case():
    truth, radar, gauges = storm()
    return truth, radar, gauges, qx.estimate(radar, gauges)


def rmse(rain, truth):
    return float(np.sqrt(((rain.qprec.rate() - truth) ** 2).mean()))


def width(rain):
    return float(rain.qprec.quantile([0.1, 0.9]).diff("quantile").mean())


def test_it_beats_the_calibrated_radar_and_its_intervals_hold(case):
    truth, radar, gauges, rain = case
    assert rmse(rain, truth) < 0.7 * rmse(qx.convert(radar, qx.calibrate(radar, gauges)), truth)
    elsewhere = gauges_in(truth.round(1), *np.divmod(np.arange(0, 3600, 7), 60))
    found = scores(rain, elsewhere)
    assert found.outside < 0.08 and 0.95 < found.ratio < 1.05


def test_points_and_chunks_give_the_maps_values(case):
    _, radar, gauges, rain = case
    points = qx.estimate(radar, gauges, at=gauges.isel(id=slice(5)))
    on_map = qx.verification.at_gauges(rain, gauges.isel(id=slice(5)))
    np.testing.assert_allclose(points.qprec.rate(), on_map.qprec.rate(), rtol=1e-3, atol=1e-4)
    lazy = qx.estimate(radar.chunk(time=3, x=25), gauges)
    assert lazy.p_rain.chunks
    xr.testing.assert_allclose(lazy.compute(), rain, rtol=1e-4)


def test_the_order_of_gauges_does_not_matter(case):
    _, radar, gauges, rain = case
    reverse = slice(None, None, -1)
    xr.testing.assert_allclose(
        qx.estimate(radar, gauges.isel(id=reverse, time=reverse)), rain, rtol=1e-2, atol=1e-3
    )


def test_a_useless_source_changes_little_and_a_twin_nothing(case):
    truth, radar, gauges, rain = case
    noise = field(
        250 + 20 * smooth_noise(np.random.default_rng(5), (16, 20, 20), 2), "K", "30min", 6000
    )
    both = qx.estimate({"satellite": noise, "radar": radar}, gauges)
    assert rmse(both, truth) == pytest.approx(rmse(rain, truth), rel=0.02)
    assert width(qx.estimate({"a": radar, "b": radar}, gauges)) == pytest.approx(
        width(rain), rel=1e-3
    )


def test_a_second_good_source_helps_and_low_quality_silences_a_bad_one(case):
    truth, radar, gauges, rain = case
    other = truth * np.exp(0.2 * smooth_noise(np.random.default_rng(7), truth.shape, 3))
    other = other.assign_attrs(units="mm h-1")
    assert rmse(qx.estimate({"a": radar, "b": other}, gauges), truth) < 0.9 * rmse(rain, truth)
    east = radar.x > radar.x[40]
    blocked = other.where(~east, 0)
    rated, unrated = (
        qx.estimate({"a": radar, "b": b}, gauges)
        for b in ((blocked, xr.where(east, 0.05, 1)), blocked)
    )
    west = {"x": slice(36)}
    assert rmse(rated[west], truth) < 0.95 * rmse(unrated[west], truth)
    assert rmse(rated, truth) < rmse(rain, truth)


def test_far_from_gauges_it_is_the_radar_without_its_bias_and_less_sure():
    truth, radar, gauges = storm()
    wide = field(np.tile(radar.values, (1, 1, 7)))
    rain = qx.estimate(wide, gauges, check=False)
    near, far = {"x": slice(60)}, {"x": slice(-60, None)}
    bias = (
        gauges.rainfall_amount.sum()
        / qx.verification.at_gauges(qx.estimate(wide), gauges).rainfall_amount.sum()
    )
    np.testing.assert_allclose(
        rain.rain_rate[far], bias.item() * radar.values, rtol=0.05, atol=0.02
    )
    assert width(rain[far]) > 1.3 * width(rain[near])
    assert rain.quality.min() > 0 and truth.shape == rain[near].p_rain.shape


def test_gauges_fill_in_for_a_missing_radar(case):
    truth, radar, gauges, rain = case
    gappy = qx.estimate(radar.drop_isel(time=3), gauges).isel(time=3)
    assert xr.corr(gappy.qprec.rate(), truth[3]) > 0.6
    assert gappy.quality.mean() < rain.quality[3].mean() and width(gappy) > width(rain.isel(time=3))


@pytest.mark.parametrize("quality", [1e-4, 1e-2, 0.1])
def test_a_very_poor_radar_keeps_its_mean_inside_its_interval(case, quality):
    _, radar, gauges, _ = case
    rated = {"radar": (radar, xr.where(radar.x > radar.x[50], quality, 1.0))}
    late, edge = gauges.isel(time=slice(4, None)), {"x": slice(51, None), "time": slice(4)}
    stored = qx.calibrate(radar, gauges)
    for rain in (qx.estimate(rated, late), qx.estimate(rated, calibration=stored)):
        rate, high = rain[edge].qprec.rate(), rain[edge].qprec.quantile(0.9).squeeze()
        assert (rate > 1).any() and (high > rate).where(rate > 1, True).all()
    plain = qx.convert(radar, stored)[edge]
    expected = np.minimum(plain.rate_std / 0.3, 4 * plain.rate_mean)
    np.testing.assert_allclose(rain.rate_std[edge], expected, rtol=1e-2)


def test_steps_without_gauges_and_a_stored_calibration(case):
    _, radar, gauges, _ = case
    assert qx.estimate(radar, gauges.isel(time=slice(5))).qprec.rate()[7].notnull().all()
    stored = qx.calibrate(radar, gauges)
    alone = qx.estimate({"a": radar, "b": radar}, calibration=stored)
    expected = qx.convert(radar, stored)
    np.testing.assert_allclose(alone.rate_std, expected.rate_std, rtol=1e-3)
    xr.testing.assert_allclose(
        qx.estimate(radar[0], calibration=stored).qprec.rate(), expected.qprec.rate()[0], rtol=1e-4
    )
    with pytest.raises(qx.InputError, match="calibration="):
        qx.estimate(radar.assign_attrs(units="K"))


def test_a_moving_window_follows_the_bias():
    truth, _, gauges = storm(steps=24, size=30)
    radar = (truth * xr.where(truth.time < truth.time[12], 0.5, 2)).assign_attrs(units="mm h-1")
    wide, far = field(np.tile(radar.values, (1, 1, 12))), {"x": slice(-30, None)}
    fixed, moving = (
        rmse(qx.estimate(wide, gauges, window=w)[far], truth.values) for w in (None, "4h")
    )
    assert moving < 0.6 * fixed


@pytest.mark.parametrize(
    ("steps", "count", "factor"), [(1, 1, 1), (1, 10, 1), (3, 10, 0), (1000, 10, 1)]
)
def test_any_amount_of_data_gives_a_distribution(steps, count, factor):
    _, radar, gauges = storm(steps=steps, size=12, count=count)
    gauges["rainfall_amount"] *= factor
    rain = qx.estimate(radar * factor, gauges)
    assert np.isfinite(rain.to_dataarray()).all() and (rain.rate_std > 0).all()
    assert ((rain.p_rain >= 0) & (rain.p_rain <= 1)).all()
    assert factor or rain.qprec.rate().max() < 0.005


def test_a_stack_of_radars_in_five_minute_scans(network):
    gauges, truth = qx.open_gauges(network.gauges), qx.open_field(network.truth)
    stacks = [
        qx.to_grid(
            [v.qi.clean().qi.distance() for v in qx.open_volumes(paths, engine="direct")],
            truth,
            "ppi",
        )
        for paths in network.volumes
    ]
    rain = qx.estimate(xr.concat(stacks, "time", "all", ["time_bnds"], "override"), gauges)
    true = truth.rain_rate.coarsen(time=2, coord_func="max").mean()
    assert xr.corr(rain.qprec.rate(), true) > 0.93


@pytest.mark.parametrize(
    "name",
    [
        "emilia",
        "germany",
        "gothenburg",
        "luxembourg",
        "netherlands-0223",
        "piedmont-hour",
        "rhineland",
    ],
)
def test_it_holds_against_kriging_at_hidden_gauges(data, name):
    folder = data / "gauge-cases" / name
    radar = qx.open_field(folder / "radar.nc")
    gauges = qx.open_gauges(
        folder / "gauges.csv", pd.read_json(folder / "case.json", typ="series").interval
    )
    folds = pd.read_csv(folder / "gauges.csv", dtype={"id": str}).groupby("id").fold.first()
    ours, ked = (
        scores(cross_validate(radar, gauges, method, folds=folds)) for method in ("estimate", "ked")
    )
    assert ours.rmse < 1.05 * ked.rmse and ours.crps < 0.72 * ked.mae
    assert scores(qx.estimate(radar, at=gauges), gauges).outside <= 0.1
    assert ours.outside < 0.1 and ours.unestimated == 0


def test_without_gauges_it_is_the_radar_and_says_so(case):
    _, radar, _, rain = case
    alone = qx.estimate(radar)
    np.testing.assert_allclose(alone.rain_rate, radar, rtol=0.01, atol=2e-3)
    assert "unadjusted" in alone.attrs["adjustment"] and width(alone) > 2 * width(rain)


def test_a_core_that_no_gauge_sees_is_kept_and_dry_ground_stays_dry():
    rows, columns = np.mgrid[:60, :160]
    widespread = np.where(columns < 60, 4.0, 0)
    core = 40 * np.exp(-((rows - 30) ** 2 + (columns - 30) ** 2) / 8)
    places = np.divmod(np.arange(7, 3600, 131), 60)
    away = np.hypot(places[0] - 30, places[1] - 30) > 8
    gauges = gauges_in(field(0.6 * widespread[None] + [[[0]], [[0.1]]]), *(p[away] for p in places))
    rain = qx.estimate(field(np.array([widespread + core] * 2)), gauges).rain_rate
    assert rain[0, 30, 30] > 33 and rain[0, 5, 30] == pytest.approx(2.4, rel=0.15)
    assert rain[..., 100:].max() < 0.005


def test_many_gauges_are_kriged_in_tiles_without_seams():
    truth, radar, gauges = storm(steps=2, size=90, count=1500)
    few, many = (qx.estimate(radar, gauges.isel(id=slice(count))) for count in (600, 1500))
    assert rmse(many, truth) < rmse(few, truth)
    roughness = [abs((one.rain_rate - truth).diff("x")).max() for one in (many, few)]
    assert roughness[0] < 1.3 * roughness[1]


def test_a_strong_core_is_never_corrected_to_no_rain():
    """The gauges read less under the radar's small cores, which must not make a large one dry."""
    rows, columns = (axis.ravel() for axis in np.mgrid[4:60:6, 4:60:6])
    truth, radar = np.full((2, 3, 60, 60), 5.0)
    truth[:, rows[::3], columns[::3]], radar[:, rows[::3], columns[::3]] = 1, 40
    radar[:, 31, 31] = 110
    rain = qx.estimate(field(radar), gauges_in(field(truth), rows, columns), check=False)
    assert rain.rain_rate[:, 31, 31].min() > 0.3
