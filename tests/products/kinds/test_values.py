import numba
import numpy as np
import pytest
import xarray as xr
from synthetic import DRY, beam_height, local_crs, sweep, terrain, volume

import qpe_xr as qx
from qpe_xr._core import reflectivity

CELL = qx.make_grid(local_crs(), (-100, 50.4e3, 100, 50.6e3), 200)  # 50.5 km north


def merged(dbz, quality, **options):
    stack = xr.Dataset(
        {"DBZH": ("radar", np.float32(dbz)), "quality": ("radar", np.float32(quality))}
    )
    return {key: value.item() for key, value in qx.merge_radars(stack, **options).items()}


def at_cell(scans, product, **options):
    result = qx.composite(volume(*scans), CELL, product, **options).squeeze()
    return result.DBZH.values, result.quality.values


def test_equations_3_2_and_3_3():
    # (0.8 × 100 + 0.2 × 1000) / 1 = 280; 1 − 0.2 × 0.8; √(0.8 × 2² + 0.2 × 8²)
    expected = {"DBZH": 10 * np.log10(280), "quality": 0.84, "radar_count": 2, "spread": 4}
    assert merged([20, 30], [0.8, 0.2]) == pytest.approx(expected)
    assert merged([20, 30], [0.8, 0.2], average="dbz")["DBZH"] == pytest.approx(22)


def test_dry_counts_and_missing_does_not():
    assert merged([DRY, 30], [0.5, 0.5])["DBZH"] == pytest.approx(10 * np.log10(500))
    assert merged([DRY, DRY], [0.3, 0.7])["DBZH"] == DRY
    assert merged([np.nan, 30], [0.5, 0.5]) == {
        "DBZH": 30,
        "quality": 0.5,
        "radar_count": 1,
        "spread": 0,
    }
    weightless = merged([20, 30], [0, 0])
    assert np.isnan(weightless["DBZH"]) and weightless["quality"] == 0


@pytest.mark.parametrize("seed", range(3))
def test_merging_equals_the_plain_formulas(seed):
    random = np.random.default_rng(seed)
    dbz, quality = random.uniform(-30, 70, (5, 200)), random.random((5, 200))
    result = qx.merge_radars(
        xr.Dataset({"DBZH": (("radar", "x"), dbz), "quality": (("radar", "x"), quality)})
    )
    expected = 10 * np.log10(np.average(10 ** (dbz / 10), 0, quality))
    np.testing.assert_allclose(result.DBZH, expected, atol=1e-4)
    np.testing.assert_allclose(result.quality, 1 - np.prod(1 - quality, 0), atol=1e-6)


@pytest.mark.parametrize(("method", "value"), [("best", 20), ("nearest", 10), ("maximum", 40)])
def test_methods_that_pick_one_radar(method, value):
    radars = [
        sweep(dbz, site=(10, lat, 0), name=str(dbz)).qi.constant(quality)
        for dbz, lat, quality in [(10, 50.4, 0.5), (20, 50, 0.9), (40, 51, 0.2)]
    ]
    assert qx.composite(radars, CELL, method=method).DBZH.item() == value
    assert qx.merge_radars(qx.to_grid(radars, CELL), method).DBZH.item() == value


def test_ppi_takes_the_lowest_or_the_named_sweep():
    scans = sweep(30, elevation=2), sweep(10, elevation=0.5)
    assert at_cell(scans, "ppi")[0] == pytest.approx(10)
    assert at_cell(scans, "ppi", elevation=2)[0] == pytest.approx(30)
    with pytest.raises(qx.InputError, match="it has 0.5, 2"):
        at_cell(scans, "ppi", elevation=7)


@pytest.mark.parametrize("values", [(55, 30, 20), (-5, -10, -20), (5, -3, DRY), (5, DRY, DRY)])
def test_cmax_is_the_strongest_credible_bin_with_its_quality(values):
    scans = [
        sweep(v, elevation=e).qi.constant(q)
        for v, e, q in zip(values, (1, 2, 3), (0.01, 0.75, 0.5), strict=True)
    ]
    assert at_cell(scans, "cmax") == (values[1], 0.75)


def test_cappi_lies_between_its_sweeps_and_counts_repeats_once():
    low, high = sweep(20, elevation=1), sweep(30, elevation=3)
    height = beam_height(50.5e3, 1.5)
    for scans in ([low, high], [low, low, high]):
        assert at_cell(scans, "cappi", height=height)[0] == pytest.approx(
            10 * np.log10(325), abs=0.02
        )


def test_cappi_is_missing_where_no_beam_reaches_unless_pseudo():
    scans, heights = [sweep(20, elevation=1), sweep(30, elevation=3)], [200, 9000]
    assert np.isnan(at_cell(scans, "cappi", height=heights)[0]).all()
    np.testing.assert_allclose(at_cell(scans, "cappi", height=heights, pseudo=True)[0], [20, 30])


def test_pp_weighs_the_layer_by_height():
    scans = [sweep(20, elevation=0.5), sweep(30, elevation=1.5), sweep(60, elevation=4)]
    weights = [1 - (beam_height(50.5e3, elevation) - 50) / 2000 for elevation in (0.5, 1.5)]
    expected = 10 * np.log10(np.average([100, 1000], weights=weights))
    assert at_cell(scans, "pp", dem=terrain(lambda x, y: 0 * x + 50))[0] == pytest.approx(
        expected, abs=0.01
    )


def test_height_does_not_weigh_a_cmax():
    assert at_cell([sweep(30, elevation=10).qi.height(terrain())], "cmax") == (30, 1)


@pytest.mark.parametrize("product", ["ppi", "cmax", "cappi", "pp"])
def test_explain_adds_up_to_the_composite(network, volumes, product):
    with qx.set_options(dem=network.terrain):
        rated = [volume.qi.distance().qi.blockage() for volume in volumes]
        grid = qx.make_grid("EPSG:4326", (18.8, 48.4, 19.8, 49.2), 0.02)
        result = qx.composite(rated, grid, product)
        cell = result.isel(result.DBZH.where(result.radar_count == 3).argmax(...))
        table = qx.explain(rated, cell.x.item(), cell.y.item(), product, grid=grid)
    linear = np.where(table.DBZH > DRY, 10 ** (table.DBZH / 10), 0)
    assert 10 * np.log10(table.weight @ linear) == pytest.approx(cell.DBZH.item(), abs=0.01)
    assert table.weight.sum() == pytest.approx(1) and table.radar.nunique() == 3
    assert {"beam_height", "qi_blockage", "qi_distance"} <= set(table)


def test_offsets_find_and_remove_the_simulated_miscalibration(network, volumes):
    rated = [one.qi.similarity().qi.blockage(network.terrain, correct=True) for one in volumes]
    found = qx.radar_offsets(rated)
    assert found.offset.to_series().to_dict() == pytest.approx(network.offsets, abs=0.5)
    assert ((found.uncertainty > 0) & (found.uncertainty < 0.6)).all()
    levelled = qx.apply_offsets(qx.apply_offsets(rated, found), found)
    assert abs(qx.radar_offsets(levelled, reference="simwest").offset).max() < 0.3
    xr.testing.assert_equal(levelled[0]["sweep_0"].DBZH == DRY, rated[0]["sweep_0"].DBZH == DRY)


def test_offsets_need_shared_rain():
    with pytest.raises(qx.InputError, match="too little rain"):
        qx.radar_offsets([sweep(), sweep(site=(11, 50, 0), name="two")])


def test_our_series_convert_as_the_exponential_does():
    to_linear = numba.njit(lambda dbz: reflectivity.to_linear(dbz))
    to_dbz = numba.njit(lambda linear: reflectivity.to_dbz(linear))
    exp = numba.njit(lambda power: reflectivity.exp(power))
    for power in np.float32([-30, -3.3, 0, 0.7, 25]):
        assert exp(power) == pytest.approx(np.exp(float(power)), rel=5e-6)
    for dbz in np.float32(np.random.default_rng(0).uniform(-31.9, 120, 500)):
        linear = 10 ** (float(dbz) / 10)
        assert to_linear(dbz) == pytest.approx(linear, rel=3e-7)
        assert to_dbz(np.float32(linear)) == pytest.approx(dbz, abs=1e-5)
    assert to_linear(np.float32(DRY)) == to_linear(np.float32("nan")) == 0
    assert to_dbz(np.float32(0)) == to_dbz(np.float32(1e-5)) == DRY
