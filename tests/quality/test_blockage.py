import numpy as np
import pytest
from scipy.stats import norm
from synthetic import DRY, beam_height, sweep, terrain

import qpe_xr as qx

SIGMA = 1 / np.sqrt(8 * np.log(2))  # of a 1° beam


def wall(elevation):
    """A ring at 20 km whose top the radar sees at this elevation."""
    top = beam_height(20e3, elevation)
    return terrain(lambda x, y: top * (abs(np.hypot(x, y) - 20.2e3) < 200), 41e3, 100)


@pytest.mark.parametrize("edge", [2.0, 1.5, 1.8, 2.4])
def test_knife_edge_is_the_gaussian_integral(edge):
    rated = sweep(elevation=2, gates=40).qi.blockage(wall(edge), block_max=1)
    np.testing.assert_allclose(
        1 - rated.qi_blockage[:, 30], norm.cdf(edge - 2, 0, SIGMA), atol=0.01
    )
    assert (rated.qi_blockage[:, :19] > 0.9999).all()


def test_equation_2_2_and_the_correction():
    dbz = np.full((360, 40), 30.0)
    dbz[5] = DRY
    half, dem = sweep(dbz, elevation=2), wall(2)
    corrected = half.qi.blockage(dem, correct=True).qi.blockage(dem, correct=True)
    assert corrected.qi_blockage[0, 30] == pytest.approx(0.5, abs=0.01)
    assert corrected.DBZH[0, 30] == pytest.approx(33.01, abs=0.1)
    assert (corrected.DBZH[5] == DRY).all()
    beyond = half.qi.blockage(dem, block_max=0.4, correct=True)
    assert (beyond.qi_blockage[0, 30], beyond.DBZH[0, 30]) == (0, 30)


def test_a_vertical_edge_on_the_axis_cuts_half_the_beam():
    cliff = terrain(lambda x, y: 3000.0 * (x > 0) * (y > 20e3), 41e3, 100)
    aimed = sweep(elevation=2, gates=40).assign_coords(azimuth=np.arange(360.0))
    quality = aimed.qi.blockage(cliff, block_max=1).qi_blockage[[358, 0, 2], 30]
    np.testing.assert_allclose(quality, [1, 0.5, 0], atol=0.03)


def test_a_ridge_thinner_than_a_bin_counts():
    ridge = terrain(lambda x, y: 900.0 * (abs(y - 5205) < 10), 10.2e3, 30)
    assert sweep(gates=10).qi.blockage(ridge).qi_blockage[0, 6] == 0


@pytest.mark.parametrize("seed", range(3))
def test_quality_never_recovers_along_a_ray(seed):
    hills = terrain(lambda x, y: np.random.default_rng(seed).gamma(1, 70, x.shape), cell=2000)
    quality = sweep().qi.blockage(hills).qi_blockage
    assert quality.min() < 0.9 and (quality.diff("range") <= 0).all()


def test_the_dem_comes_from_the_options_or_the_error_says_how():
    with pytest.raises(qx.InputError, match="set_options.*QPE_XR_DEM"):
        sweep().qi.distance().qi.blockage()
    with qx.set_options(dem=terrain()):
        assert sweep(elevation=3).qi.distance().qi.blockage().qi_blockage.min() > 0.9999


def test_pattern_agrees_with_wradlib_at_bonn(data):
    import rioxarray
    import wradlib

    path, site = data / "terrain/bonn_gtopo.tif", (7.0717, 50.7305, 99.5)
    scan = sweep(elevation=1, site=site, gates=500, gate=100)
    ours = 1 - scan.qi.blockage(qx.open_terrain(path, "EPSG:4326"), 1).qi_blockage.values
    ranges = scan.range.values
    lon, lat, height = np.moveaxis(
        wradlib.georef.spherical_to_proj(ranges, scan.azimuth.values, 1.0, site), -1, 0
    )
    dem = rioxarray.open_rasterio(path)[0]
    ground = dem.sel(
        x=scan.DBZH.copy(data=lon), y=scan.DBZH.copy(data=lat), method="nearest"
    ).values
    with np.errstate(invalid="ignore"):
        part = wradlib.qual.beam_block_frac(
            ground, height, wradlib.util.half_power_radius(ranges, 1)
        )
    theirs = wradlib.qual.cum_beam_block_frac(np.ma.masked_invalid(part))
    assert np.corrcoef(ours[:, -1], theirs[:, -1])[0, 1] > 0.9
