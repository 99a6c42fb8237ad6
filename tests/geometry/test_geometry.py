import numpy as np
import pyproj
import pytest
from synthetic import GEOD, RADIUS, sweep

import qpe_xr as qx
from qpe_xr._core.sweeps import Site
from qpe_xr._geometry import beam
from qpe_xr._geometry.mesh import Mesh, bearings
from qpe_xr._geometry.scan import Scan


def test_beam_height_is_wradlibs():
    from wradlib.georef import bin_altitude

    ranges = np.linspace(0, 300e3, 50)
    expected = bin_altitude(ranges, 1.5, 400, re=6371e3, ke=4 / 3)
    np.testing.assert_allclose(beam.beam_height(ranges, 1.5, 400, RADIUS), expected, atol=0.01)


@pytest.mark.parametrize("site", [(10, 50), (179.9, -35), (20, 78), (-70, 0)])
def test_fast_geodesics_are_within_metres_of_exact_ones(site):
    azimuths, distances = np.arange(3.0, 360, 17), np.linspace(2e3, 300e3, 9)
    azimuth, distance = np.meshgrid(azimuths, distances, indexing="ij")
    lon, lat, _ = GEOD.fwd(*(np.full(azimuth.shape, d, float) for d in site), azimuth, distance)
    found = bearings(Site(*site, 0), lon, lat)
    np.testing.assert_allclose(found[0] % 360, azimuth, atol=1e-3)
    np.testing.assert_allclose(found[1], distance, atol=1)
    meshed = Mesh(Site(*site, 0), 300e3, "EPSG:4326", site[0]).project(azimuths, distances)
    assert GEOD.inv(*meshed, lon, lat)[2].max() < 5


def test_grid_bounds_are_outer_edges():
    grid = qx.make_grid("EPSG:3812", (0, 0, 3000, 2000), 1000)
    assert grid.x.values.tolist() == [500, 1500, 2500]
    assert grid.y.values.tolist() == [1500, 500]
    assert grid.rio.crs.to_epsg() == 3812


def test_covering_grid_holds_the_whole_range():
    grid = qx.grid_covering([sweep(), sweep(site=(12, 51, 0))], 2000)
    lon, lat, _ = GEOD.fwd([10, 10, 12, 12], [50, 50, 51, 51], [180, 270, 0, 90], [99.9e3] * 4)
    x, y = pyproj.Transformer.from_crs(4326, grid.rio.crs, always_xy=True).transform(lon, lat)
    left, bottom, right, top = grid.rio.bounds()
    assert 0 <= min(x) - left < 2500 and 0 <= right - max(x) < 2500
    assert 0 <= min(y) - bottom < 2500 and 0 <= top - max(y) < 2500


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("EPSG:3812", (0, 0, 1e6, 1e6), 0.01), "over the limit"),
        (("EPSG:3812", (1, 0, 0, 1), 1), "x0 < x1"),
        (("EPSG:4326", (0, 40, 10, 50), 1000), "degrees"),
        (("nowhere", (0, 0, 1, 1), 1), "not a coordinate system"),
        (("EPSG:3812", (0, 0, 1, 1), -1), "above 0"),
    ],
)
def test_absurd_grids_are_refused(arguments, cause):
    with pytest.raises(qx.InputError, match=cause):
        qx.make_grid(*arguments)


@pytest.mark.parametrize("seed", range(5))
def test_jitter_in_ray_angles_keeps_the_cache_key(seed):
    steady, random = sweep(), np.random.default_rng(seed)
    shaken = steady.assign_coords(azimuth=steady.azimuth + random.uniform(-0.08, 0.08, 360))
    shaken["sweep_fixed_angle"] = 0.5 + random.uniform(-0.01, 0.01)
    assert Scan.of(shaken).key == Scan.of(steady).key != Scan.of(sweep(elevation=0.6)).key
