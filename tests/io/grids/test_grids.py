"""Grids of other services: their place, time, interval and unit."""

from contextlib import nullcontext

import numpy as np
import pyproj
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from synthetic import field as maps_of

import qpe_xr as qx
from qpe_xr._io.grids.field import main_variable

# The end and minutes of the interval, the unit, and a corner as its publisher gives it.
REAL = {
    "T_PAAH21*": ("2018-08-24T18:00", None, "mm h-1", (-39.5358, 67.0228)),
    "raa01-rw*": ("2014-08-10T20:50", 60, "mm", (3.5889, 46.9526)),
    "raa01-w1*": ("2014-08-11T05:50", 7 * 1440, "mm", (3.5889, 46.9526)),
    "RQ*": ("2022-10-18T08:00", 60, "mm", (3.6044, 46.9537)),
    "RAD_NL25*": ("2010-08-26T00:00", 5, "mm", (0.0, 55.974)),
    "MRMS*": ("2024-07-13T23:00", 60, "mm", (-130, 55)),
    "66_*": ("2020-10-31T05:00", 10, "kg m-2", None),
    "3B-HHR*": ("2000-06-01T00:30", 30, "mm/hr", (-180, -90)),
    "S_NWC_CRR*": ("2018-06-01T12:00", None, "mm/h", None),
}
LAEA = {
    "grid_mapping_name": "lambert_azimuthal_equal_area",
    "longitude_of_projection_origin": 10.0,
    "latitude_of_projection_origin": 52.0,
}


@pytest.mark.parametrize("pattern", REAL)
def test_real_grids(data, pattern):
    end, minutes, units, corner = REAL[pattern]
    field = qx.open_field(next(data.glob(f"grids/{pattern}")))
    values = main_variable(field).squeeze()
    assert field.time.values.ravel()[0] == np.datetime64(end) and values.units == units
    if minutes:
        assert np.ptp(field.time_bnds.values) == np.timedelta64(minutes, "m")
    assert not (values < 0).any()
    if corner:
        y, x = (values[dim].values for dim in values.dims)
        to_degrees = pyproj.Transformer.from_crs(field.rio.crs, 4326, always_xy=True).transform
        np.testing.assert_allclose(
            to_degrees(1.5 * x[0] - 0.5 * x[1], 1.5 * y[0] - 0.5 * y[1]), corner, atol=0.005
        )


def test_opera_s_dry_cells_have_weight(data):
    field = qx.open_field(next(data.glob("grids/T_PAAH21*")))
    assert field.quality.where(field.rain_rate == 0).min() > 0
    assert field.quality.where(field.rain_rate.isnull()).max() == 0


def test_the_real_pps_product_has_sea_over_the_sea(data):
    product = qx.open_cloud_product(next(data.glob("satellite/*.hdf")))
    assert product.time == np.datetime64("2014-11-11T06:39:59")
    dem = qx.open_field(data / "terrain/sweden_30s.tif").band1
    x, y = np.meshgrid(product.x, product.y)
    to_degrees = pyproj.Transformer.from_crs(product.rio.crs, 4326, always_xy=True).transform
    for code, low, high in ((1, 0.9, 1), (2, 0, 0.3)):  # clear land and clear sea; lakes are high
        lon, lat = to_degrees(x[product == code], y[product == code])
        inside = (
            (lon > dem.x.min().item())
            & (lon < dem.x.max().item())
            & (lat > dem.y.min().item())
            & (lat < dem.y.max().item())
        )
        heights = dem.sel(
            x=xr.DataArray(lon[inside]), y=xr.DataArray(lat[inside]), method="nearest"
        )
        assert low <= (heights > 0).mean() <= high


@pytest.mark.parametrize("pattern", ["S_NWC_CRR*", "T_PAAH21*", "raa01-rw*"])
def test_another_grid_serves_as_a_second_source(data, pattern):
    radar = qx.open_field(data / "gauge-cases/germany/radar.nc")
    gauges = qx.open_gauges(data / "gauge-cases/germany/gauges.csv", "1h")
    other = qx.open_field(next(data.glob(f"grids/{pattern}")), time=radar.time.values[0])
    alone, both = (
        qx.estimate(f, gauges, at=gauges).qprec.rate()
        for f in (radar, {"radar": radar, "other": other})
    )
    assert xr.corr(alone, both) > 0.99  # the rain of another day gets next to no weight


def test_cf_axes_bounds_and_valid_range(tmp_path):
    start = np.datetime64("2024-06-01T00:00", "ns") + np.arange(2) * np.timedelta64(1, "h")
    steps = np.array([-1.0, 0, 1])
    amounts = np.full((2, 3, 3), 10, "f4")
    amounts[0, 0, 0] = 999
    attrs = {"units": "mm", "grid_mapping": "crs", "valid_range": np.float32([0, 500])}
    source = xr.Dataset(
        {
            "rain": (("time", "y", "x"), amounts, attrs),
            "crs": ((), 0, LAEA | {"false_easting": 4321.0, "false_northing": 3210.0}),
            "edges": (("time", "two"), np.c_[start, start + np.timedelta64(1, "h")]),
        },
        {
            "x": ("x", 4321 + steps, {"units": "kilometres"}),
            "y": ("y", 3210 + steps, {"units": "km"}),
            "time": ("time", start, {"bounds": "edges"}),
        },
    )
    source.time.encoding["units"] = "hours since 2024-01-01"
    source.to_netcdf(tmp_path / "a.nc")
    field = qx.open_field(tmp_path / "a.nc")
    centre = pyproj.Transformer.from_crs(field.rio.crs, 4326, always_xy=True).transform(
        field.x[1].item(), field.y[1].item()
    )
    np.testing.assert_allclose(centre, (10, 52))
    assert field.time[0] == np.datetime64("2024-06-01T01:00") and field.rain.count() == 17


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda one: one.assign_attrs(units="mm/h"), None),
        (lambda one: one.assign_attrs(units="kg m-2 s-1"), "'mm h-1' in one of these files"),
        (lambda one: one.rio.write_crs("EPSG:32633"), "coordinate systems"),
        (lambda one: one.rename("snow"), "different variables"),
    ],
)
def test_the_files_of_a_series_must_mean_the_same(tmp_path, change, cause):
    rates = maps_of(np.ones((2, 4, 4))).rename("rain")
    rates[:1].to_netcdf(tmp_path / "a.nc")
    change(rates[1:]).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(qx.InputError, match=cause) if cause else nullcontext():
        assert qx.open_field(tmp_path / "*.nc").sizes["time"] == 2
