"""Files that share a frame hold their own values, and any NetCDF reader opens them."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
from synthetic import field

import qpe_xr as qx

CHANGES = {
    "values": lambda maps: maps.copy(data={"rate": maps.rate.values * 2}),
    "time": lambda maps: maps.assign_coords(time=maps.time + np.timedelta64(1, "D")),
    "a fraction of a second": lambda maps: maps.assign_coords(
        time=maps.time + np.timedelta64(250, "ms")
    ),
    "record": lambda maps: maps.assign_attrs(radars='["north", "south"]'),
    "other letters": lambda maps: maps.assign_attrs(radars='["Kojšovská hoľa"]'),
    "short text": lambda maps: maps.assign_attrs(note="second"),
    "number": lambda maps: maps.assign_attrs(level=np.float32(2)),
    "long array": lambda maps: maps.assign_attrs(row=np.r_[np.zeros(900), 1, np.zeros(1099)]),
    "long text": lambda maps: maps.assign_attrs(note="x" * 70_000),
    "type": lambda maps: maps.assign(rate=maps.rate.astype("f8")),
    "flag": lambda maps: maps.assign(wet=maps.rate > 0.5),
    "role": lambda maps: maps.set_coords("rate"),
}


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf"])
@pytest.mark.parametrize("change", CHANGES)
def test_nothing_of_the_file_before_comes_through(tmp_path, change, engine):
    rate = field(np.random.default_rng(0).random((2, 40, 30))).astype("f4")
    attrs = {"radars": '["north"]', "note": "first", "level": 1, "row": np.zeros(2000)}
    first = xr.Dataset({"rate": rate}, attrs=attrs)
    for name, written in (("first.nc", first), ("second.nc", CHANGES[change](first))):
        read = xr.load_dataset(qx.to_netcdf(written, tmp_path / name), engine=engine)
        xr.testing.assert_equal(read, written)
        np.testing.assert_equal({key: read.attrs[key] for key in attrs}, written.attrs)
        assert read.rate.dtype == written.rate.dtype


def test_the_netcdf_library_can_add_to_a_file(tmp_path):
    path = qx.to_netcdf(field(np.ones((1, 40, 30))).assign_attrs(record="{}"), tmp_path / "a.nc")
    with netCDF4.Dataset(path, "a") as file:
        file.createVariable("more", "f4", ("y",))[:] = 3
        file.comment = "added"
    read = xr.load_dataset(path)
    assert (read.more == 3).all() and read.comment == "added"
