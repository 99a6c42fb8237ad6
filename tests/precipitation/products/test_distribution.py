import numpy as np
import pytest
import shapely
import xarray as xr
from scipy import stats
from synthetic import NOON, UTM, certain_rain, field, rain

import qpe_xr as qx


def test_products_of_an_exponential_by_hand():
    distribution = rain(0.5, 2, 2).qprec
    assert distribution.rate() == 1
    np.testing.assert_allclose(distribution.exceedance([0, 2]), [0.5, 0.5 / np.e])
    np.testing.assert_allclose(distribution.quantile([0.2, 0.5, 0.75]), [0, 0, 2 * np.log(2)])


@pytest.mark.parametrize("seed", range(3))
def test_quantiles_are_scipys_and_invert_exceedance(seed):
    p_rain, mean, std = np.random.default_rng(seed).uniform([0.3, 1, 0.2], [1, 9, 9])
    value = rain(p_rain, mean, std).qprec.quantile(0.9).item()
    assert value == pytest.approx(
        stats.gamma.isf(0.1 / p_rain, (mean / std) ** 2, scale=std**2 / mean)
    )
    assert rain(p_rain, mean, std).qprec.exceedance(value) == pytest.approx(0.1)


def test_missing_stays_missing_and_dry_stays_dry():
    series = rain([np.nan, 0], [np.nan, np.nan], np.nan, step="1h").qprec
    for product in (series.rate(), series.exceedance(1), series.quantile(0.5)):
        np.testing.assert_array_equal(product, [np.nan, 0])


def test_the_climatological_day():
    rates = np.where(np.arange(42) < 18, 1.0, 2.0)  # from 13:00 to 06:00, then a whole day
    daily = rain(1, rates, 0.1, step="1h").qprec.accumulate("24h", "6h")
    assert daily.time.dt.strftime("%d %H").values.tolist() == ["02 06", "03 06"]
    np.testing.assert_allclose([daily.rainfall_amount, daily.coverage], [[24, 48], [0.75, 1]])
    assert daily.qprec.quantile(0.5)[1] == pytest.approx(48, rel=0.01)
    assert daily.qprec.rate()[1] == pytest.approx(2)


def test_a_missing_scan_is_not_dry():
    scans = rain(1, np.full(12, 6.0), 1, step="5min")
    for gappy in (scans.drop_isel(time=[3, 4]), scans.where(~scans.time.isin(scans.time[3:5]))):
        hour = gappy.qprec.accumulate("1h")
        assert (hour.rainfall_amount.item(), hour.coverage.item()) == pytest.approx((6, 10 / 12))
        assert hour.rainfall_amount_std > scans.qprec.accumulate("1h").rainfall_amount_std
    assert scans.isel(time=slice(6)).qprec.accumulate("1h").rainfall_amount.isnull()


def test_the_deviation_of_a_sum_allows_for_correlation():
    stds, lags = np.array([1.0, 2, 0.5]), abs(np.arange(3) - np.arange(3)[:, None])
    hours = rain(1, 5, stds, step="1h").assign_attrs(error_lasting_share=0.2, error_decay_hours=2)
    expected = np.sqrt(stds @ (0.2 + 0.8 * np.exp(-lags / 2)) @ stds)
    assert hours.qprec.accumulate("3h").rainfall_amount_std.item() == pytest.approx(expected)


def test_motion_turns_stripes_into_a_track():
    y, x = np.mgrid[:40, :120]
    scans = [20 * np.exp(-((x - 10 - 8 * n) ** 2 + (y - 20) ** 2) / 6) for n in range(12)]
    moving = certain_rain(field(scans, step="5min", cell=1000))
    plain, smooth = (
        moving.qprec.accumulate("1h", motion=m).rainfall_amount[0] for m in (False, True)
    )
    # 20 mm/h × √(6π) km of cell, passing at 96 km/h.
    np.testing.assert_allclose(smooth[20, 25:85], 20 * np.sqrt(6 * np.pi) / 96, rtol=0.05)
    assert plain[20, 25:85].min() < 0.3
    lazy = moving.chunk(time=5, x=50).qprec.accumulate("1h", motion=True).rainfall_amount[0]
    xr.testing.assert_allclose(lazy.compute(), smooth)


def test_catchment_means_weigh_cells_by_area():
    values = np.tile([[1.0, 3, np.nan], [1, 3, np.nan]], (2, 1, 1))
    polygons = {
        "=upper": shapely.box(501e3, 5596e3, 504e3, 5600e3),  # half a column of 1, a whole one of 3
        "gappy": shapely.box(502e3, 5596e3, 506e3, 5600e3),
    }
    table = certain_rain(field(values, step="30min")).qprec.catchment_means(polygons, UTM)
    first = table.loc[NOON + np.timedelta64(30, "m")]
    np.testing.assert_allclose(first.rainfall_amount, [7 / 3 / 2, np.nan])
    np.testing.assert_allclose(first.coverage, [1, 0.5])
    assert first.index.tolist() == ["=upper", "gappy"]


def test_catchments_from_geojson(tmp_path):
    outline = shapely.to_geojson(shapely.box(9.01, 50.45, 9.1, 50.5))
    (tmp_path / "c.json").write_text(
        f'{{"type": "Feature", "properties": {{"NAME": "Hron"}}, "geometry": {outline}}}'
    )
    uniform = certain_rain(field(np.full((2, 10, 10), 4.0)))
    assert uniform.qprec.catchment_means(tmp_path / "c.json").rainfall_amount.xs(
        "Hron", level=1
    ).tolist() == pytest.approx([4, 4])
    with pytest.raises(qx.InputError, match="outside the grid"):
        uniform.qprec.catchment_means({"far": shapely.box(20, 40, 21, 41)})
