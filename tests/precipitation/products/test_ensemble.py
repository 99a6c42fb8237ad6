import warnings

import numpy as np
import pytest
import shapely
import xarray as xr
from scipy import stats
from synthetic import field, never_computing, storm

import qpe_xr as qx


@pytest.fixture(scope="module")
def rain():
    _, radar, gauges = storm(size=30, count=30)
    return qx.estimate(radar, gauges)


def test_members_have_the_stated_distribution_and_correlations():
    like = field(np.ones((3, 2, 30)))  # hourly, with cells of 2 km
    facts = {
        "error_shared_in_space": 0.6,
        "error_range_km": 20,
        "error_lasting_share": 0.2,
        "error_decay_hours": 1,
    }
    even = xr.Dataset(
        {"p_rain": like, "rate_mean": 4 * like, "rate_std": 2 * like, "quality": like}, attrs=facts
    )
    members = even.qprec.ensemble(3000, seed=1).compute()
    scores = members.copy(data=stats.norm.ppf(stats.gamma(4).cdf(members)))
    assert stats.kstest(scores[:, 0, 0, 0], "norm").pvalue > 0.01
    apart = float(like.x[5] - like.x[0]) / 1000
    assert xr.corr(scores, scores.shift(x=5)) == pytest.approx(0.6 * np.exp(-apart / 20), abs=0.05)
    assert xr.corr(scores, scores.shift(time=1)) == pytest.approx(0.2 + 0.8 / np.e, abs=0.03)


def test_it_is_lazy_and_the_same_for_any_chunks_crop_or_count(rain):
    with never_computing():
        lazy = rain.chunk(time=3, x=7).qprec.ensemble(5, seed=3)
    whole, part = rain.qprec.ensemble(8, seed=3).compute(), {"time": slice(2, 5), "x": slice(9, 20)}
    xr.testing.assert_allclose(lazy.compute(), whole[:5])
    xr.testing.assert_allclose(
        rain[part].qprec.ensemble(8, seed=3).compute(), whole[part], atol=1e-4
    )
    assert not np.allclose(rain.qprec.ensemble(8, seed=4), whole)
    with pytest.raises(qx.InputError, match="members"):
        rain.qprec.ensemble(0)


def test_a_catchment_s_quantiles_are_narrower_than_its_upper_bound(rain):
    outline = shapely.box(
        float(rain.x.min()), float(rain.y.min()), float(rain.x.max()), float(rain.y.max())
    )
    feature = {
        "type": "Feature",
        "properties": {"Gebiet": "Au"},
        "geometry": outline.__geo_interface__,
    }
    crs = rain.spatial_ref.crs_wkt
    table = rain.qprec.catchment_means(feature, crs, name="Gebiet", quantiles=[0.16, 0.84]).xs(
        "Au", level=1
    )
    low, high = table["quantile_0.16"], table["quantile_0.84"]
    assert table.rainfall_amount.between(low, high).all()
    assert (high - low < 0.8 * 2 * table.rainfall_amount_std).all()
    with pytest.raises(qx.InputError, match="no property 'gebit'"):
        rain.qprec.catchment_means(feature, crs, name="gebit")


@pytest.mark.parametrize(
    "average",
    [
        lambda rain: rain.resample(time="4h").mean(),
        lambda rain: rain.coarsen(x=3, y=3).mean(),
        lambda rain: rain.rolling(time=2).mean(),
        lambda rain: rain.chunk(time=1).mean("x"),
    ],
)
def test_averaged_rain_keeps_its_rate_but_refuses_its_distribution(rain, average):
    averaged = average(rain)
    np.testing.assert_allclose(averaged.rain_rate, average(rain.p_rain * rain.rate_mean), rtol=1e-4)
    for call in (lambda one: one.qprec.rate(), lambda one: one.qprec.quantile(0.5)):
        with pytest.raises(qx.InputError, match="averaged"):
            call(averaged).compute()


def test_rain_without_its_plain_rate_is_loud_when_resampled(rain):
    old = rain.drop_vars(["rain_rate", "rainfall_amount"])
    with pytest.warns(qx.DataWarning, match="resampled"):
        old.resample(time="2h").mean().qprec.rate()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        rows = xr.DataArray(old.time.values[[0, 2, 2]], dims="row")
        old[["p_rain", "rate_mean", "rate_std", "quality"]].sel(time=rows).qprec.rate()
        xr.concat([old.isel(time=[0]), old.isel(time=[3])], "time", "minimal").qprec.rate()


def test_selecting_masking_and_editing_still_work(rain):
    assert rain.where(rain.quality > 0.5).isel(time=[1, 4]).qprec.rate().max() > 0
    assert rain.qprec.quantile(0.5).units == "mm h-1"
    with pytest.warns(qx.DataWarning, match="no longer"):
        doubled = rain.assign(rate_mean=2 * rain.rate_mean).qprec.rate()
    np.testing.assert_allclose(doubled, 2 * rain.rain_rate, rtol=1e-5)
