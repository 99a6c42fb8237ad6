import numpy as np
import pytest
import scoringrules
import xarray as xr
from scipy import integrate, stats
from synthetic import certain_rain, field, gauges_in, rain, storm

import qpe_xr as qx
from qpe_xr import verification


def test_scores_by_hand():
    estimated = rain([1, 1, 0, 0.5], [2, 4, 0, 2], [0.01, 0.01, 0, 2], step="30min")
    found = verification.scores(estimated.assign(observed=("time", [1, 4, 0, 0])))
    # Expected amounts are 1, 2, 0 and 0.5 mm.
    expected = {"n": 4, "bias": -0.375, "ratio": 0.7, "mae": 0.625, "rmse": np.sqrt(4.25 / 4)}
    expected |= {"brier": 0.25 / 4, "outside": 0.25, "outside_wet": 0.5}
    assert found[list(expected)].to_dict() == pytest.approx(expected)


def test_crps_by_a_library_and_by_its_integral():
    assert verification.crps(rain(1, 4, 2), 3.0).item() == pytest.approx(
        scoringrules.crps_gamma(3.0, 4.0, rate=1.0)
    )
    x = np.linspace(0, 60, 600_001)
    for observed in (0, 3):
        squares = (0.3 + 0.7 * stats.gamma.cdf(x, 4) - (x >= observed)) ** 2
        assert verification.crps(rain(0.7, 4, 2), observed).item() == pytest.approx(
            integrate.trapezoid(squares, x), abs=1e-3
        )


def test_true_probabilities_are_reliable():
    random = np.random.default_rng(0)
    chance = random.random(20_000)
    table = verification.reliability(
        rain(chance, 1, 1, step="1h").assign(
            observed=("time", 1.0 * (random.random(20_000) < chance))
        )
    )
    np.testing.assert_allclose(table.frequency, np.arange(0.05, 1, 0.1), atol=0.04)


@pytest.mark.parametrize("by", ["gauge", "time"])
@pytest.mark.parametrize("method", verification.METHODS)
def test_a_hidden_reading_cannot_reach_its_estimate(method, by):
    _, radar, gauges = storm(steps=2, size=30, count=20)
    changed = gauges.copy(deep=True)
    changed.rainfall_amount[3, 1] += 5
    before, after = (
        verification.cross_validate(radar, g, method, folds=2, by=by).qprec.rate()
        for g in (gauges, changed)
    )
    assert before.notnull().all() and before[1, 3] == after[1, 3]
    assert (before != after).any() == (
        method in ("estimate", "paper") or (by == "gauge" and method != "raw")
    )


@pytest.mark.parametrize(("method", "offset"), [("mean_field_bias", 0), ("ked", 1)])
def test_baselines_are_exact_where_their_model_holds(method, offset):
    truth, _, _ = storm(steps=2)
    gauges = gauges_in(2 * truth + offset, *np.divmod(np.arange(0, 3600, 71), 60))
    assert verification.scores(verification.cross_validate(truth, gauges, method)).rmse < 1e-4


def test_baselines_give_the_published_scores(data):
    folder = data / "gauge-cases/gothenburg"
    radar, gauges = qx.open_field(folder / "radar.nc"), qx.open_gauges(folder / "gauges.csv")
    for method, rmse in {"raw": 0.896, "idw": 0.716, "radar_idw": 0.683, "ked": 0.716}.items():
        assert verification.scores(
            verification.cross_validate(radar, gauges, method, folds=11)
        ).rmse == pytest.approx(rmse, abs=0.002)


def test_ratios_of_sums():
    truth = field(np.ones((4, 2, 2)))
    estimated = certain_rain(truth * np.array([[0.5, 0.9], [1.1, 1.3]]))
    ratios = verification.sum_ratios(estimated, gauges_in(truth, [0, 0, 1, 1], [0, 1, 0, 1]), "2h")
    np.testing.assert_allclose(ratios.ratio, [0.5, 0.9, 1.1, 1.3], rtol=1e-6)
    assert ratios.share == 0.5


def test_ablation_adds_indices_in_order(network):
    series = (qx.open_volumes(paths, engine="direct") for paths in network.volumes)
    with qx.set_options(dem=network.terrain):
        result = verification.ablation(
            series, qx.open_field(network.truth), qx.open_gauges(network.gauges), period="30min"
        )
    assert result.stage.values.tolist() == ["no index", "+ distance", "+ blockage", "+ similarity"]
    assert 0.8 < result.ratio.median() < 1.2 and (result.ratio.diff("stage") != 0).any("id").all()


def test_a_coarse_product_meets_the_mean_rain_of_its_cells():
    dbz = np.full((2, 4, 6), 10 * np.log10(200))  # 1 mm/h
    dbz[:, :2, 0], dbz[:, 2:, 4:] = -32, np.nan
    compared = verification.compare_coarse(
        field(np.full((2, 2, 3), 3), cell=4000), field(dbz, "dBZ")
    )
    np.testing.assert_allclose(compared.deviation[0], [[2.5, 2, 2], [2, 2, np.nan]], rtol=1e-5)
    assert compared.bias == pytest.approx(2.1)
    xr.testing.assert_equal(compared.x, compared["product"].x)
