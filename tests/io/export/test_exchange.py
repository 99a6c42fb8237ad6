"""Every export, read back by us and by another library."""

import bz2

import h5py
import netCDF4
import numpy as np
import pyproj
import pytest
import rioxarray
import tifffile
import xarray as xr
import zarr
from compliance_checker.suite import CheckSuite
from synthetic import DRY, storm

import qpe_xr as qx


@pytest.fixture(scope="module")
def product(volumes):
    return qx.composite(
        [v.qi.distance() for v in volumes], qx.grid_covering(volumes, 5000, "EPSG:3035")
    )


@pytest.fixture(scope="module")
def everything(volumes, product):
    _, radar, gauges = storm(steps=4, size=36)
    rain, lonlat = qx.estimate(radar, gauges), qx.grid_covering(volumes, 0.1, "EPSG:4326")
    return {
        "composite": product,
        "heights": qx.composite(volumes, lonlat, "cappi", height=[1000, 2000]),
        "series": qx.composite(volumes, product, step="5min"),
        "stack": qx.to_grid(volumes, product),
        "rain": rain,
        "lazy": rain.chunk(time=1),
        "points": qx.estimate(radar, gauges, at=gauges),
        "sums": rain.qprec.accumulate("2h"),
        "calibration": qx.calibrate(radar, gauges),
        "gauges": qx.check_gauges(qx.sum_gauges(gauges, "2h")),
    }


def cf_errors(path):
    suite = CheckSuite()
    suite.load_all_available_checkers()
    with suite.load_dataset(str(path)) as dataset:
        results, crashes = suite.run_all(dataset, ["cf"], skip_checks=[])["cf"]
    failed = [one for one in results if one.weight == 3 and one.value[0] < one.value[1]]
    return [message for one in failed for message in one.msgs] + list(crashes)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "kind",
    [
        "composite",
        "heights",
        "series",
        "stack",
        "rain",
        "lazy",
        "points",
        "sums",
        "calibration",
        "gauges",
    ],
)
def test_netcdf_is_cf_and_reopens_equal(everything, tmp_path, kind):
    path = qx.to_netcdf(everything[kind], tmp_path / "out.nc")
    reopened = xr.load_dataset(path)
    xr.testing.assert_equal(reopened, everything[kind])
    assert reopened.qpe_xr_format_version == 1
    assert cf_errors(path) == []
    everything[kind].to_netcdf(tmp_path / "plain.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "plain.nc"), everything[kind])


def test_netcdf_is_compressed_and_placed(product, tmp_path):
    path = qx.to_netcdf(product, tmp_path / "out.nc")
    with netCDF4.Dataset(path) as file:
        assert file["DBZH"].filters()["zlib"]
    with rioxarray.open_rasterio(f"netcdf:{path}:DBZH") as raster:
        assert raster.rio.crs.to_epsg() == 3035
        np.testing.assert_array_equal(raster[0].sel(x=product.x, y=product.y), product.DBZH)


def test_a_failed_write_keeps_the_old_file(product, tmp_path):
    path = qx.to_netcdf(product, tmp_path / "out.nc")
    failing = product.chunk().assign(
        DBZH=product.DBZH.chunk().map_blocks(lambda _: 1 / 0, template=product.DBZH.chunk())
    )
    with pytest.raises(ZeroDivisionError):
        qx.to_netcdf(failing, path)
    assert list(tmp_path.iterdir()) == [path]
    xr.testing.assert_equal(xr.load_dataset(path), product)


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (qx.to_netcdf, "a.nc"),
        (qx.to_geotiff, "a.tif"),
        (qx.to_odim, "a.h5"),
        (qx.to_zarr, "a.zarr"),
    ],
)
def test_open_field_reads_what_we_write(product, tmp_path, write, name):
    assert (product.DBZH == DRY).any() and product.DBZH.isnull().any()
    for written in (product, product.sortby("y")):
        read = qx.open_field(write(written, tmp_path / name)).sortby("y", ascending=False)
        for key in ("DBZH", "quality", "x", "y", "time", "time_bnds"):
            np.testing.assert_array_equal(read[key], product[key])
        assert read.DBZH.units == "dBZ" and read.DBZH.rio.crs is not None


def test_geotiff_by_tifffile(product, tmp_path):
    with tifffile.TiffFile(qx.to_geotiff(product, tmp_path / "a.tif")) as file:
        page = file.pages[0]
        assert (
            page.is_tiled and b"LAYOUT=IFDS_BEFORE_DATA" in (tmp_path / "a.tif").read_bytes()[:300]
        )
        np.testing.assert_array_equal(page.asarray()[..., 0], product.DBZH)
        assert page.geotiff_tags["ModelTiepoint"][3:5] == [product.x[0] - 2500, product.y[0] + 2500]


def test_zarr_by_zarr_and_never_over_other_files(product, tmp_path):
    np.testing.assert_array_equal(
        zarr.open_group(qx.to_zarr(product, tmp_path / "a.zarr"))["DBZH"][:], product.DBZH
    )
    with pytest.raises(qx.InputError, match="no Zarr store"):
        qx.to_zarr(product, tmp_path)


def test_odim_by_wradlib(product, tmp_path):
    from wradlib.io import read_opera_hdf5

    read = read_opera_hdf5(str(qx.to_odim(product, tmp_path / "a.h5")))
    counts, coding, where = read["dataset1/data1/data"], read["dataset1/data1/what"], read["where"]
    np.testing.assert_array_equal(counts == coding["undetect"], product.DBZH == DRY)
    np.testing.assert_array_equal(counts == coding["nodata"], product.DBZH.isnull())
    np.testing.assert_array_equal(read["dataset1/data1/quality1/data"], product.quality)
    corner = pyproj.Transformer.from_crs(4326, 3035, always_xy=True).transform(
        where["UL_lon"], where["UL_lat"]
    )
    assert corner == pytest.approx(
        (product.x.values[0] - 2500, product.y.values[0] + 2500), abs=0.1
    )


def test_odim_holds_heights_and_sums(everything, tmp_path):
    read = qx.open_field(qx.to_odim(everything["heights"], tmp_path / "z.h5"))
    np.testing.assert_array_equal(read.DBZH, everything["heights"].DBZH)
    assert read.z.values.tolist() == [1000, 2000]
    read = qx.open_field(qx.to_odim(everything["sums"].isel(time=0), tmp_path / "sum.h5"))
    assert read.rainfall_amount.interval == "2h"
    with pytest.raises(qx.InputError, match="one time"):
        qx.to_odim(everything["sums"], tmp_path / "sum.h5")


def test_radolan(tmp_path):
    header = (
        b"RW010950100000624BY1620134VS 3SW   2.13.1PR E-01INT  60GP 900x 900MS 10<boo,ros> \x03"
    )
    header = header.replace(b"1620134", b"%d" % (len(header) + 2 * 900 * 900))
    counts = np.zeros((900, 900), "<u2")
    counts[450, 450:453] = 25, 0x2000 + 2500, 0x1000 + 7  # rain, missing, rain from a gauge
    (tmp_path / "rw").write_bytes(bz2.compress(header + counts.tobytes()))
    read = qx.open_field(tmp_path / "rw")
    np.testing.assert_allclose(read.rainfall_amount[450, 449:453], [0, 2.5, np.nan, 0.7])
    assert read.time == np.datetime64("2024-06-01T09:50")
    # The grid's middle corner is 9 E, 51 N by definition.
    middle = read.x[449:451].mean(), read.y[449:451].mean()
    assert pyproj.Proj(read.rio.crs)(*middle, inverse=True) == pytest.approx((9, 51), abs=1e-4)


def test_a_later_format_is_refused(product, tmp_path):
    product.assign_attrs(qpe_xr_format_version=2).to_netcdf(tmp_path / "new.nc")
    with pytest.raises(qx.InputError, match="upgrade"):
        qx.open_field(tmp_path / "new.nc")


def test_real_composite(data):
    path = data / "belgium-2019/belgium.comp.hdf"
    read = qx.open_field(path)
    with h5py.File(path) as file:
        np.testing.assert_array_equal(read.rainfall_amount, file["dataset1/data1/data"])
    assert (read.x[0], read.y[0]) == pytest.approx((300.5e3, 999.5e3), abs=1)
    assert read.rainfall_amount.interval == "1h"
