import h5py
import numpy as np
import pytest
import xarray as xr
from synthetic import DRY, NOON, sweep, terrain

import qpe_xr as qx
from qpe_xr._geometry.locate import Locator


def cloud(value, **attrs):
    return (
        terrain(lambda x, y: 0 * x + value, 200e3, 4000)
        .assign_coords(time=NOON)
        .assign_attrs(attrs)
    )


def at(product, lon, lat):
    return product.values.flat[Locator(product).cells(np.array(lon), np.array(lat))]


@pytest.mark.parametrize(
    ("code", "quality"), [(1, 0.01), (4, 0.01), (10, 0.1), (11, 0.1), (8, 1), (255, 1)]
)
def test_table_1(code, quality):
    dbz = np.full((360, 100), 20.0)
    dbz[0] = DRY
    rated = sweep(dbz).qi.cloud_type(cloud(code), remove_below=0.05)
    np.testing.assert_allclose(rated.qi_cloud_type[:2, 50], [1, quality])
    assert rated.DBZH[1, 50] == (DRY if quality < 0.05 else 20)


def test_echo_over_the_cloud_top():
    # The lower edge, at 4.5°, passes 3000 + 1000 m at 48 km.
    rated = sweep(20, elevation=5).qi.cloud_top(cloud(3000, units="m"))
    np.testing.assert_allclose(rated.qi_cloud_top[0, [46, 49]], [1, 0.01])
    assert (sweep(20, elevation=5).qi.cloud_top(cloud(np.nan, units="m")).qi_cloud_top == 1).all()


def test_an_old_or_distant_product_is_an_error():
    with pytest.raises(qx.InputError, match="max_age"):
        sweep().qi.cloud_type(cloud(1).assign_coords(time=NOON - np.timedelta64(2, "h")))
    with pytest.raises(qx.InputError, match="does not cover"):
        sweep(site=(30, 50, 0)).qi.cloud_type(cloud(1))


def test_parallax_brings_simulated_cloud_over_its_rain(network, volumes):
    scan = volumes[2]["sweep_2"].to_dataset()
    wet = scan.DBZH > 15

    def doubted(**options):
        rated = scan.qi.cloud_type(network.cloud_type[0], **options)
        return (rated.qi_cloud_type < 1).where(wet).mean().item()

    assert doubted(tolerance=0) < 0.6 * doubted(tolerance=0, parallax=False)
    assert doubted() < 0.02
    tops = qx.open_cloud_product(network.cloud_top[0])
    assert tops.max() == 9000 and tops.isnull().any()


def test_2013_classes_and_heights(tmp_path):
    with h5py.File(tmp_path / "c.h5", "w") as file:
        projection = "+proj=geos +a=6378169.0 +b=6356583.8 +lon_0=0.0 +h=35785831.0"
        file.attrs.update(PROJECTION=projection, IMAGE_ACQUISITION_TIME="202406011200")
        file.attrs.update(CFAC=13642337, LFAC=13642337, COFF=0, LOFF=1500)
        file["CT"] = np.uint8([[0, 1, 15], [19, 20, 10]])
        file["CTTH_HEIGHT"] = np.uint8([[0, 255, 10], [15, 60, 20]])
    classes = qx.open_cloud_product(tmp_path / "c.h5", "cloud_type")
    assert classes.values.tolist() == [[255, 1, 11], [10, 255, 7]]
    assert classes.time == NOON
    heights = qx.open_cloud_product(tmp_path / "c.h5", "cloud_top_height")
    np.testing.assert_array_equal(heights, [[np.nan, np.nan, 0], [1000, 10000, 2000]])


def test_a_pps_swath(tmp_path):
    lon, lat = np.meshgrid(np.arange(7, 13, 0.05), np.arange(48, 52, 0.05))
    variables = {
        "ct": np.uint8(np.where(lon > 10, 1, 8)),
        "lon": lon + 0.1 * (lat - 50),
        "lat": lat,
    }
    swath = xr.Dataset({key: (("ny", "nx"), values) for key, values in variables.items()})
    swath.assign_attrs(time_coverage_start="20240601T1200001Z").to_netcdf(tmp_path / "pps.nc")
    rated = sweep(20).qi.cloud_type(tmp_path / "pps.nc")
    np.testing.assert_allclose(rated.qi_cloud_type[[90, 270], 50], [0.01, 1])


@pytest.mark.parametrize("pattern", ["belgium-2013/*.h5", "satellite/*.nc"])
def test_real_products_follow_the_coast(data, pattern):
    product = qx.open_cloud_product(next(data.glob(pattern)))
    dem = qx.open_field(data / "terrain/belgium_30s.tif").band1
    cells = Locator(dem).cells(*Locator(product).lonlat())
    land = (cells >= 0) & (dem.values.flat[cells] > 0)
    clear_land, clear_sea = product.values == 1, product.values == 2
    assert (clear_land & land).sum() > 100 and not (clear_sea & land).any()
    assert any((np.roll(clear_sea, rows, 0) & land).sum() > 5 for rows in (-1, 1))
