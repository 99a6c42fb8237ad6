"""Where echo lands, and what cannot move it."""

import numpy as np
import pyproj
import pytest
import xarray as xr
from synthetic import DRY, GEOD, local_crs, never_computing, sweep, volume

import qpe_xr as qx

TARGET = 10.63, 50.41
GRIDS = {"EPSG:3035": 2000, "+proj=stere +lat_0=90 +lat_ts=60 +lon_0=-30": 2000, "EPSG:4326": 0.025}


@pytest.mark.parametrize("crs", GRIDS)
@pytest.mark.parametrize("site", [(10, 50, 100), (11.4, 50.7, 600), (10.5, 51.1, 0)])
def test_an_echo_lands_in_its_cell(crs, site):
    azimuth, _, distance = GEOD.inv(*site[:2], *TARGET)
    dbz = np.full((720, 400), DRY)
    dbz[int(azimuth % 360 * 2), int(distance / 250)] = 50
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*TARGET)
    size = GRIDS[crs]
    bounds = x - 7.5 * size, y - 10.5 * size, x + 12.5 * size, y + 3.5 * size
    product = qx.composite(sweep(dbz, site=site, gate=250), qx.make_grid(crs, bounds, size))
    assert np.argwhere(product.DBZH.values == 50).tolist() == [[3, 7]]


def test_a_grid_may_ascend_or_cross_the_date_line():
    dbz = np.full((360, 100), DRY)
    dbz[:90] = 30
    grid = qx.make_grid("EPSG:4326", (178, -2, 182, 2), 0.05).sortby("y")
    product = qx.composite(sweep(dbz, site=(179.9, 0, 0)), grid).DBZH
    assert product.sel(x=180.3, y=[0.3, -0.3], method="nearest").values.tolist() == [30, DRY]


def test_no_holes_far_out_and_no_lost_cores_near_by():
    dbz = np.full((360, 1000), 10.0)
    dbz[33, 20] = 60
    grid = qx.make_grid(local_crs(), (-250e3, -250e3, 250e3, 250e3), 1000)
    product, distance = qx.composite(sweep(dbz, gate=250), grid).DBZH, np.hypot(grid.y, grid.x)
    assert product.max() == 60
    assert product.notnull().values[distance < 249e3].all()
    assert product.isnull().values[distance > 251e3].all()


@pytest.mark.parametrize("product", ["ppi", "cmax", "cappi", "pp"])
def test_order_and_chunks_change_nothing(network, volumes, product):
    def rate(one):
        return one.qi.distance().qi.similarity().qi.blockage()

    random, grid = np.random.default_rng(0), qx.grid_covering(volumes, 4000)
    shuffled = []
    for one in volumes[::-1]:
        scans = [
            node.to_dataset().isel(azimuth=random.permutation(360))
            for node in one.children.values()
        ]
        shuffled.append(volume(*(scans[n] for n in random.permutation(len(scans)))))
    chunked = [
        qx.open_volume(p, engine="direct", chunks={"azimuth": 200}) for p in network.volumes[0]
    ]
    with qx.set_options(dem=network.terrain):
        expected = qx.composite(map(rate, volumes), grid, product)
        xr.testing.assert_equal(qx.composite(map(rate, shuffled), grid, product), expected)
        stack = qx.to_grid(map(rate, volumes), grid, product)
        xr.testing.assert_equal(qx.merge_radars(stack.isel(radar=[2, 0, 1])), expected)
        with never_computing():
            lazy = qx.composite(map(rate, chunked), grid, product, chunks={"x": 40, "y": 55})
    assert lazy.DBZH.chunks[1][0] == 40
    xr.testing.assert_equal(lazy.compute(), expected)


def test_a_series_has_a_slot_for_each_step(network):
    volumes = [
        one for paths in network.volumes[:2] for one in qx.open_volumes(paths, engine="direct")
    ]
    grid = qx.grid_covering(volumes, 8000)
    series = qx.composite(volumes, grid, step="5min")
    assert list(series.time.values) == network.times[:2]
    xr.testing.assert_equal(series.isel(time=1), qx.composite(volumes[3:], grid))
    with pytest.raises(qx.InputError, match="more than once"):
        qx.composite(volumes, grid)
