import numpy as np
import pytest
import rasterio
import xarray as xr
from synthetic import sweep, terrain

import qpe_xr as qx

SLOPE = terrain(lambda x, y: 300 + x / 400 + y / 900)


def ground(dem, scan=None):
    """The terrain under each bin, as the height index saw it."""
    scan = sweep(elevation=3) if scan is None else scan
    over, flat = (scan.qi.height(one, 1e4).qi_height for one in (dem, terrain()))
    return (over - flat)[:, 10:] * 1e4


def test_tiles_and_other_projections_give_the_same_ground(tmp_path):
    SLOPE[:, :200].rio.to_raster(tmp_path / "west.tif")
    SLOPE[:, 200:].rio.to_raster(tmp_path / "east.tif")
    xr.testing.assert_allclose(ground(tmp_path), ground(SLOPE))
    assert abs(ground(SLOPE.rio.reproject("EPSG:4326", nodata=np.nan)) - ground(SLOPE)).max() < 4
    assert ground(SLOPE)[89].sel(range=80500) == pytest.approx(300 + 80.4e3 / 400, abs=2)


def test_a_model_too_large_for_memory_is_read_by_window(tmp_path):
    side, patch = 60_000, np.full((1, 2000, 2000), 400, "i2")  # 1,800 km at 30 m
    layout = {"width": side, "height": side, "count": 1, "dtype": "int16", "crs": SLOPE.rio.crs}
    layout["transform"] = rasterio.Affine(30, 0, -900e3, 0, -30, 900e3)
    with rasterio.open(tmp_path / "big.tif", "w", tiled=True, sparse_ok=True, **layout) as file:
        file.write(patch, window=((29_000, 31_000), (29_000, 31_000)))
    np.testing.assert_allclose(
        ground(tmp_path / "big.tif", sweep(elevation=3, gates=20)), 400, atol=1
    )


def test_small_voids_are_bridged_and_sea_floor_is_sea():
    holed = SLOPE.where(abs(SLOPE.x - 30e3) + abs(SLOPE.y) > 1500)
    assert abs(ground(holed) - ground(SLOPE)).max() < 2
    assert (ground(terrain(lambda x, y: 0 * x - 2000)) == 0).all()
    assert ground(terrain(lambda x, y: 0 * x - 200)).mean() == pytest.approx(-200, abs=0.1)


def test_ground_outside_the_model_is_reported_and_a_model_elsewhere_refused():
    with pytest.warns(qx.DataWarning, match="sea level"):
        sweep().qi.blockage(terrain(half=30e3))
    with pytest.raises(qx.InputError, match="does not cover the radar"):
        sweep(site=(20, 50, 0)).qi.blockage(SLOPE)


def test_a_changed_file_is_not_served_from_the_cache(tmp_path):
    for height in (100, 200):
        terrain(lambda x, y, h=height: 0 * x + h).rio.to_raster(tmp_path / "dem.tif")
        assert ground(tmp_path / "dem.tif").mean() == pytest.approx(height, abs=0.1)


def test_copernicus_tells_sea_from_a_failed_download(server, monkeypatch):
    monkeypatch.setenv("QPE_XR_COPERNICUS_URL", server.url)
    name = "Copernicus_DSM_COG_30_N50_00_E010_00_DEM"
    (server.root / "tileList.txt").write_text(f"{name}\n")
    scan = sweep(elevation=3, gates=30)
    with pytest.raises(qx.InputError, match="download failed"):
        ground("copernicus", scan)
    (server.root / name).mkdir()
    axis = np.arange(0.005, 1, 0.01)
    tile = xr.DataArray(np.full((100, 100), 250, "f4"), {"y": 51 - axis, "x": 10 + axis})
    tile.rio.write_crs(4326).rio.to_raster(server.root / name / f"{name}.tif")
    np.testing.assert_allclose(ground("copernicus", scan)[[45, 225], -1], [250, 0], atol=0.1)
    requests = len(server.requested)
    ground("copernicus", sweep(elevation=3, gates=20))
    assert len(server.requested) == requests


def test_real_srtm_tiles(data):
    azores = sweep(elevation=0.3, site=(-28.575, 38.56, 50), gates=60)
    quality = azores.qi.blockage(data / "terrain/N3*.zip").qi_blockage[:, -1]
    assert quality[123] == 0  # Pico, 2351 m, lies 18 km to the south-east
    assert quality[190] > 0.7  # open sea
