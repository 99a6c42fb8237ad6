import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import qpe_xr as qx
from qpe_xr._precipitation.estimation.local.fallback import Fallback, OrdinaryKriging, fit_fallback


def test_a_gauge_that_is_left_out_is_as_if_it_were_not_there():
    dice = np.random.default_rng(0)
    places, rates = dice.uniform(0, 3, 9), dice.gamma(2, size=9)
    alike = np.exp(-np.abs(places[:, None] - places))
    others = OrdinaryKriging.of(rates[1:], np.ones(8), alike[1:, 1:])
    left_out = OrdinaryKriging.of(rates, np.ones(9), alike).left_out[0]
    assert left_out == pytest.approx(others.mean + alike[0, 1:] @ others.weights)


@pytest.mark.parametrize("own, other, share", [(1, 1, 0.5), (1, 0, 1), (0.1, 1, 0.01)])
def test_the_share_is_that_of_inverse_variances(own, other, share):
    merged, by_gauges = 10 + np.random.default_rng(0).normal(size=(2, 4000)) * [[own], [other]]
    fitted = fit_fallback(merged, by_gauges, np.full(4000, 10), np.ones(4000), np.arange(4000))
    assert fitted.share == pytest.approx(share, abs=0.1)


def test_a_core_between_the_gauges_stays():
    assert Fallback(0.5, 2.0).rate(np.array([80.0]), np.array([1.0])) == 79


def test_a_useless_field_gives_way_to_the_gauges_with_honest_intervals():
    dice = np.random.default_rng(1)
    grid = qx.make_grid("EPSG:4326", (10, 48, 14, 52), 0.05)
    truth, wrong = (
        np.exp(one / one.std() * 0.6)
        for one in (ndimage.gaussian_filter(dice.normal(size=(80, 80)), s) for s in (12, 3))
    )
    field = grid.assign(rate=(("y", "x"), wrong, {"units": "mm/h"}))["rate"]
    field = field.expand_dims(time=[np.datetime64("2024-06-01T01", "ns")])
    rows, columns = dice.integers(0, 80, (2, 400))
    table = pd.DataFrame({"lon": grid.x.values[columns], "lat": grid.y.values[rows]})
    table = table.assign(id=range(400), time="2024-06-01T01:00")
    table["rainfall_amount"] = truth[rows, columns] * dice.lognormal(0, 0.1, 400)
    known, hidden = (qx.open_gauges(part, "1h") for part in (table[:100], table[100:]))
    rain = qx.estimate(field, known, at=hidden)
    scores = qx.verification.scores(rain, hidden)
    assert rain.attrs["gauges_alone_share"] > 0.5
    assert scores.rmse < 0.5 * table["rainfall_amount"].std() and scores.outside < 0.1
