"""Other people's grids and readers, and our files in other people's tools."""

import json
import os
import shutil
from pathlib import Path

import cf_units
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import xradar
from click.testing import CliRunner
from synthetic import field, write_odim

import qpe_xr as qx
from qpe_xr._core.units import amount_factor, rate_factor
from qpe_xr.cli import main

RAIN = field(np.zeros((2, 3, 4))).to_dataset(name="rain_rate")


@pytest.mark.parametrize(
    "unit",
    [
        "kg/(m^2)",
        "kg.m-2",
        "0.1 mm",
        "inch",
        "kg/m2/s",
        "kg s-1 m-2",
        "kg/(m^2*s)",
        "mm/day",
        "m s-1",
    ],
)
def test_units_mean_what_they_do_in_udunits(unit):
    known = cf_units.Unit(unit) / cf_units.Unit("1000 kg m-3" if "kg" in unit else "1")
    found = {"mm": amount_factor(unit), "mm/h": rate_factor(unit)}
    for target, factor in found.items():
        assert factor == (
            pytest.approx(known.convert(1, target)) if known.is_convertible(target) else None
        )


@pytest.mark.parametrize("unit", ["dBZ", "kg m-3", "min", "9**9**9**9", "mm/0h", "mm)", "0 mm", ""])
def test_other_units_are_no_rain(unit):
    assert amount_factor(unit) is rate_factor(unit) is None


@pytest.mark.parametrize("variable", [None, "rain"])
def test_the_time_axis_of_the_rain_is_found_whatever_its_name(tmp_path, variable):
    clock, place = {"units": "hours since 2024-01-01"}, {"lat": [40.0, 41], "lon": [5.0, 6]}
    xr.Dataset(
        {
            "rain": (("valid", "lat", "lon"), np.full((2, 2, 2), 6.0), {"units": "kg/(m^2)"}),
            "warmth": (("time", "lat", "lon"), np.ones((3, 2, 2)), {"units": "K"}),
        },
        {"valid": ("valid", [3, 6], clock), "time": ("time", [0, 1, 2], clock), **place},
    ).to_netcdf(tmp_path / "model.nc")
    rain = qx.estimate(qx.open_field(tmp_path / "model.nc", variable))
    assert rain.time.dt.hour.values.tolist() == [3, 6]
    np.testing.assert_allclose(rain.rain_rate, 2, rtol=0.01)


def test_a_lone_sum_asks_for_its_length_and_counts_are_no_dbz():
    with pytest.raises(qx.InputError, match="does not tell how long"):
        qx.estimate(field(np.ones((1, 2, 2)), "kg/m^2"))
    with pytest.raises(qx.InputError, match="raw counts"):
        qx.estimate(field([[[0, 255], [90, 7]]], "dBZ"))
    for lazy in (False, True):
        coded = field([[[-32, 9999], [20.5, 7]]], "dBZ")
        with pytest.warns(qx.DataWarning, match="cannot be real"):
            assert np.isnan(qx.estimate(coded.chunk() if lazy else coded).rain_rate[0, 0, 1])


def test_all_images_of_a_knmi_file_are_read(data, tmp_path):
    path = shutil.copyfile(data / "grids/RAD_NL25_RAP_5min_201008260000.h5", tmp_path / "a.h5")
    with h5py.File(path, "r+") as file:
        for number in range(1, 5):
            if number > 1:
                file.copy("image1", f"image{number}")
            image = file[f"image{number}"]
            image.attrs["image_datetime_valid"] = np.bytes_(
                f"26-AUG-2010;00:{number % 2 * 5:02d}:00.000"
            )
            image["image_data"][:] = 10 * number
        for name in ("image3", "image4"):
            file[name].attrs["image_geo_parameter"] = np.bytes_("QUALITY_[-]")
    found = qx.open_field(path).isel(x=0, y=0)
    np.testing.assert_allclose([found.rainfall_amount, found.quality], [[0.2, 0.1], [0.4, 0.3]])
    assert found.rainfall_amount.attrs["interval"] == "5min"


def test_lightning_is_missing_out_of_view_and_strokes_count_once(data, tmp_path):
    grid = qx.make_grid("EPSG:4326", (-80, -2, -10, 70), 1)
    counts = qx.open_lightning(data / "lightning/*G19_s2025*.nc", grid, "20s").flash_count[0]
    seen = counts.sel(
        x=xr.DataArray([-75, -75, -20, -12]), y=xr.DataArray([55, 58.4, 0, 0]), method="nearest"
    )
    assert seen.notnull().values.tolist() == [True, False, True, False]
    times = pd.date_range("2024-06-01", periods=10, freq="1s")
    strokes = pd.DataFrame({"time": times, "lon": -50, "lat": 10})
    strokes[:7].to_csv(tmp_path / "a.csv", index=False)
    strokes[4:].to_csv(tmp_path / "b.csv", index=False)
    with pytest.warns(qx.DataWarning, match="3 strokes come twice"):
        assert qx.open_lightning(tmp_path / "*.csv", grid).flash_count.sum() == 10


def test_stations_in_groups_and_links_in_some_files_only(tmp_path):
    times = pd.date_range("2024-06-01T01:00", periods=4, freq="1h")
    station = xr.Dataset(
        {"rainfall_amount": ("time", [1.0, 0, 2, 0])}, {"time": times, "lat": 50.0}
    )
    groups = {name: station.assign_coords(lon=lon) for name, lon in (("a", 9.0), ("b", 10.0))}
    xr.DataTree.from_dict(groups).to_netcdf(tmp_path / "stations.nc")
    assert qx.open_gauges(tmp_path / "stations.nc").rainfall_amount.sum(
        "time"
    ).to_series().to_dict() == {"a": 3, "b": 3}
    ends = {
        f"site_{n}_{key}": ("cml_id", [9.0 + n, 20 + n]) for n in (0, 1) for key in ("lon", "lat")
    }
    links = xr.Dataset(
        {"R": (("cml_id", "time"), np.ones((2, 4)))}, {"cml_id": [1, 2], "time": times, **ends}
    )
    links.isel(cml_id=[0], time=[0, 1]).to_netcdf(tmp_path / "links1.nc")
    links.isel(time=[2, 3]).to_netcdf(tmp_path / "links2.nc")
    found = qx.open_links(tmp_path / "links*.nc", "mm/h")
    assert found.rainfall_amount.sum("time").values.tolist() == [4, 2] and found.lon[1] == 20.5


def test_the_engine_takes_xarrays_arguments_and_notices_a_changed_url(server):
    path = write_odim(server.root / "latest.h5")
    assert (
        xr.open_dataset(path, engine="qpe_xr", decode_times=True, decode_coords="all").DBZH.max()
        == 20
    )
    with pytest.raises(qx.InputError, match="mask_and_scale"):
        xr.open_datatree(path, engine="qpe_xr", mask_and_scale=False)
    lazy = qx.open_volume(f"{server.url}/latest.h5", chunks={})
    write_odim(path, np.full((36, 10), 150, np.uint8))
    with pytest.raises(qx.InputError, match="has changed"):
        lazy.compute()


def test_a_tree_that_names_its_file_in_the_root_alone_is_compared_with_it(tmp_path):
    path = write_odim(tmp_path / "a.h5", changes={"how/malfunc": "True"})
    tree = xradar.io.open_odim_datatree(path)
    tree.encoding, tree["sweep_0"].encoding = {"source": str(path), "engine": "odim"}, {}
    with pytest.warns(qx.DataWarning, match="malfunction"):
        tree.qi.distance()


@pytest.mark.parametrize("name", ["a.nc", "a.zarr", "a.tif"])
def test_writers_expand_the_home_folder_and_refuse_urls(tmp_path, monkeypatch, name):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    write = {"nc": qx.to_netcdf, "zarr": qx.to_zarr, "tif": qx.to_geotiff}[name[2:]]
    assert write(RAIN.isel(time=[0]), f"~/{name}") == tmp_path / "home" / name
    for url in (f"s3://bucket/{name}", Path(f"memory://bucket/{name}")):
        with pytest.raises(qx.InputError, match="URL"):
            write(RAIN.isel(time=[0]), url)
    assert [one.name for one in tmp_path.iterdir()] == ["home"]


def test_exports_have_no_geotransform_no_undefined_chunk_and_no_leftover(tmp_path):
    rain = RAIN.rio.write_transform().assign(count=RAIN.rain_rate.astype("u1"))
    with xr.open_dataset(qx.to_netcdf(rain, tmp_path / "a.nc")) as written:
        assert "GeoTransform" not in written.spatial_ref.attrs
    assert qx.estimate(qx.open_field(tmp_path / "a.nc").isel(y=[0])).sizes["y"] == 1
    (tmp_path / ".a.zarr.0123.partial").mkdir()
    store = qx.to_zarr(rain, tmp_path / "a.zarr")
    assert json.loads((store / "count/.zarray").read_text())["fill_value"] is None
    assert len(list(store.glob("count/[0-9]*"))) == 2 and not list(tmp_path.glob(".*"))


def test_a_full_disk_is_named(tmp_path, monkeypatch):
    def full(*_, **__):
        raise RuntimeError("NetCDF: HDF error")

    monkeypatch.setattr(xr.Dataset, "to_netcdf", full)
    with pytest.raises(OSError, match="disk may be full.*a.nc"):
        qx.to_netcdf(RAIN.chunk(), tmp_path / "a.nc")


def test_a_run_goes_on_past_an_open_file_an_empty_network_and_a_dead_one(
    network, tmp_path, monkeypatch
):
    (tmp_path / "empty.csv").write_text("id,time,lon,lat,rainfall_amount\n")
    readings = (
        qx.open_gauges(network.gauges).rainfall_amount.to_dataframe().assign(rainfall_amount=0)
    )
    readings.drop(columns="interval_hours").to_csv(tmp_path / "dead.csv")
    basin = {"type": "Polygon", "coordinates": [[[18, 48], [20, 48], [20, 49], [18, 48]]]}
    feature = {"type": "Feature", "properties": {"name": "upper\rvalley"}, "geometry": basin}
    (tmp_path / "basin.json").write_text(json.dumps(feature))
    rain = {"input": "ppi", "gauges": tmp_path / "dead.csv", "catchments": tmp_path / "basin.json"}
    config = {
        "radars": {"files": [paths[0] for paths in network.volumes[:3]]},
        "grid": {"resolution": 8000},
        "products": {"ppi": {}},
        "precipitation": rain | {"networks": {"private": {"path": tmp_path / "empty.csv"}}},
        "output": {"directory": tmp_path / "out"},
    }
    qx.batch.run(config, workers=0)
    replace = os.replace

    def as_on_windows(source, target):
        if str(target).endswith("T000500.nc"):
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    config["radars"]["files"] = [network.volumes[0][1], *(paths[0] for paths in network.volumes)]
    with pytest.warns(qx.DataWarning, match="'private' is left out"):
        summary = qx.batch.run(config, workers=0)
    assert "holds it open" in str(summary) and "not adjusted to gauges" in str(summary)
    table = pd.read_csv(tmp_path / "out/catchments_precipitation.csv")
    assert table.catchment.tolist() == ["upper\rvalley"] * 3


def test_the_command_advises_options_that_it_has(tmp_path):
    path = tmp_path / "one.csv"
    path.write_text("id,time,lon,lat,rainfall_amount\na,2024-06-01T01:00,10,50,1\n")
    assert "--interval '1h'" in CliRunner().invoke(main, ["inspect", str(path)]).output
    assert CliRunner().invoke(main, ["inspect", str(path), "--interval", "1h"]).exit_code == 0
    words = ["rain", write_odim(tmp_path / "a.h5"), "--gauges", path, "-o", tmp_path / "a.nc"]
    assert "--network FILE,interval=" in CliRunner().invoke(main, list(map(str, words))).output


def test_gauges_and_a_field_give_rain_while_the_radars_are_away(network, tmp_path):
    rain = {"input": "ppi", "gauges": network.gauges, "fields": {"other": {"files": network.truth}}}
    config = {"grid": {"resolution": 8000}, "products": {"ppi": {}}, "precipitation": rain}
    config |= {
        "output": {"directory": tmp_path},
        "radars": {"files": [p[0] for p in network.volumes[:2]]},
    }
    assert (
        not qx.batch.run(config, workers=0).skipped and not qx.batch.run(config, workers=0).written
    )
    found = qx.batch.open_output(tmp_path, "precipitation").rain_rate
    truth = qx.open_field(network.truth).rain_rate[-2:].mean().item()
    assert found.sizes["time"] == 3 and float(found[-1].mean()) == pytest.approx(truth, rel=0.4)
