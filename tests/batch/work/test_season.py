"""What a config can ask for beside the rain, and how a growing archive is kept."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio.raw
import pyproj
import pytest
import shapely
import small_archive as archive
import xarray as xr
from scipy import stats

import qpe_xr as qx
from qpe_xr import batch


def scans(root, minutes, **more):
    return [archive.write_scan(root, "west", minute, **more) for minute in minutes]


def names(paths, folder="precipitation"):
    return sorted(path.stem[-6:-2] for path in paths if path.parent.name == folder)


@pytest.fixture
def hour(tmp_path):
    scans(tmp_path, range(5, 65, 5))
    archive.write_gauges(tmp_path, range(10, 70, 10))
    return tmp_path


def test_networks_and_fields_give_what_python_gives_and_reruns_notice_them(hour):
    archive.write_gauges(hour, [30, 60], 4, "d", "slow.csv")
    archive.write_field(hour, range(10, 70, 10))
    more = {
        "networks": {"slow": {"path": str(hour / "slow.csv"), "interval": "30min"}},
        "fields": {"model": {"files": str(hour / "field.nc")}},
    }
    config = archive.settings(hour, rain=more)
    batch.run(config, 0)
    radar = batch.open_output(config, "ppi")
    expected = qx.estimate(
        {"radar": radar, "model": qx.open_field(hour / "field.nc")},
        {name: qx.open_gauges(hour / f"{name}.csv") for name in ("gauges", "slow")},
    )
    stored = batch.open_output(config, "precipitation")
    np.testing.assert_allclose(stored["rainfall_amount"], expected["rainfall_amount"], 1e-4)
    archive.write_field(hour, range(10, 200, 10))  # it grows beyond the scans
    assert batch.plan(config).outputs == []
    archive.write_field(hour, range(10, 70, 10), rate=5)
    assert len(names(batch.run(config, 0).written)) == 6
    archive.write_gauges(hour, [30, 60], 3, "d", "slow.csv")
    assert len(names(batch.run(config, 0).written)) == 6
    (hour / "field.nc").unlink()
    summary = batch.run(config, 0)
    assert not summary.written and "maps of model" in next(iter(summary.kept.values()))
    page = qx.report.write_report(config, hour / "report.html").read_text()
    assert "<td>slow</td><td>1</td><td>30min</td>" in page


def test_exceedances_quantiles_and_maxima(hour):
    asked = {"exceedance": [0.5, 1], "quantiles": 0.9, "sums": "30min", "maxima": ["20min", "1h"]}
    config = archive.settings(hour, rain=asked)
    batch.run(config, 0)
    for folder, hours in {"precipitation": 1, "sums_30min": 0.5}.items():
        rain = batch.open_output(config, folder).load()
        wet = stats.gamma(
            (rain.rate_mean / rain.rate_std) ** 2, scale=rain.rate_std**2 / rain.rate_mean
        )
        chance = rain["exceedance_probability"].sel(threshold=0.5)
        np.testing.assert_allclose(chance, rain.p_rain * wet.sf(0.5 / hours), atol=1e-5)
        assert rain["rain_quantile"].dims == ("time", "quantile", "y", "x")
    rain = batch.open_output(config, "precipitation")
    series, highest = rain["rainfall_amount"][:, 0, 2].to_series(), batch.highest_sums(config)
    assert highest["highest_amount"][:, 0, 2].values == pytest.approx(
        [series.rolling(2).sum().max(), series.sum()], rel=1e-5
    )
    assert highest["time_of_highest"][0, 0, 2].values == series.rolling(2).sum().idxmax()
    xr.testing.assert_allclose(highest, rain.qprec.highest_sums(["20min", "1h"]))
    xr.testing.assert_equal(xr.load_dataset(qx.to_netcdf(highest, hour / "h.nc")), highest)
    with pytest.raises(qx.InputError, match="no whole number of steps"):
        rain.qprec.highest_sums("15min")


@pytest.mark.parametrize("file", ["basins.json", "basins.gpkg", "basins.shp"])
def test_catchments_come_from_any_file_and_system(hour, file):
    boxes = archive.write_basins(hour)
    if file != "basins.json":
        move = pyproj.Transformer.from_crs(4326, 25832, always_xy=True).transform
        shapes = shapely.to_wkb(shapely.transform(list(boxes.values()), move, interleaved=False))
        columns = [np.array(list(boxes), object)], ["NAME"]
        pyogrio.raw.write(
            str(hour / file), shapes, *columns, geometry_type="Polygon", crs="EPSG:25832"
        )
    config = archive.settings(hour, rain={"catchments": str(hour / file)})
    (path,) = batch.run(config, 0).tables
    table = pd.read_csv(path, dtype={"catchment": str})
    assert table["catchment"][:2].tolist() == ["'=west", "007"]
    cells = batch.open_output(config, "precipitation")["rainfall_amount"][:, :, 2:5]
    assert table["rainfall_amount"][::2].values == pytest.approx(
        cells.mean(["y", "x"]).values, abs=1e-3
    )
    assert batch.run(config, 0).tables == []
    if file == "basins.json":
        archive.write_basins(hour, 9.96)
        assert batch.run(config, 0).tables == [path]
    elif file == "basins.shp":
        (hour / "basins.prj").unlink()
        with pytest.raises(qx.InputError, match="states no coordinate system"):
            batch.run(config, 0)


def test_rain_without_gauges_says_so_and_improves_when_they_come(hour):
    archive.write_gauges(hour, [-3000, -2990])
    config = archive.settings(hour, rain={"sums": "1h", "refit": "1D"})
    assert "unadjusted" in str(batch.run(config, 0))
    for folder in ("precipitation", "sums_1h"):
        assert set(batch.open_output(config, folder)["status"].values) == {4}
    archive.write_gauges(hour, range(10, 70, 10))
    batch.run(config, 0)
    rain = batch.open_output(config, "precipitation")
    assert "status" not in rain.coords and rain.attrs["adjustment"] == "gauges"


def test_a_new_hour_is_made_alone_and_says_what_it_is(tmp_path):
    scans(tmp_path, range(15, 510, 15))
    archive.write_gauges(tmp_path, range(60, 660, 60))
    config = archive.settings(tmp_path, rain={"interval": "1h"}, time={"step": "15min"})
    batch.run(config, 0)
    scans(tmp_path, [510])
    assert names(batch.run(config, 0).written) == ["0900"]
    last = tmp_path / "out/precipitation/precipitation_20240601T090000.nc"
    assert xr.load_dataset(last).attrs["status"] == "unfinished provisional"
    scans(tmp_path, [525, 540])
    assert names(batch.run(config, 0).written) == ["0900"]
    assert xr.load_dataset(last).attrs["status"] == "provisional"
    assert batch.plan(config).outputs == []
    batch.run(config, 0, refit=True)
    batch.run(config | {"output": {"directory": str(tmp_path / "clean")}}, 0)
    archive.assert_same_archive(tmp_path / "out", tmp_path / "clean", ["precipitation"])
    assert xr.load_dataset(last).attrs["status"] == "final"


def test_rain_that_comes_out_the_same_is_not_written(hour):
    config = archive.settings(hour, rain={"sums": "1h"})
    batch.run(config, 0)
    before = {path: path.stat().st_mtime_ns for path in hour.glob("out/[ps][ru]*/*.nc")}
    os.utime(next(hour.glob("radar/*")), (1, 1))
    assert len(batch.run(config, 0).unchanged) == len(before) == 7
    assert {path: path.stat().st_mtime_ns for path in before} == before
    assert batch.plan(config).outputs == []


def test_each_period_is_summed_with_its_own_error_model(hour):
    batch.run(archive.settings(hour, rain={}), 0)
    rain = batch.open_output(hour / "out", "precipitation").load()
    changing = rain.assign_coords(error_lasting_share=("time", [1.0] * 3 + [0.0] * 3))
    sums = changing.assign_attrs(error_decay_hours=1e-3).qprec.accumulate("30min")
    p, mean, std = (rain[name].values[:, 0, 2] for name in ("p_rain", "rate_mean", "rate_std"))
    each = np.sqrt(p * std**2 + p * (1 - p) * mean**2) / 6
    expected = [each[:3].sum(), np.sqrt((each[3:] ** 2).sum())]
    assert sums["rainfall_amount_std"].values[:, 0, 2] == pytest.approx(expected, rel=1e-3)


def test_a_folder_that_the_config_would_not_make_so_is_served_with_a_word(hour):
    config = archive.settings(hour, rain={"sums": "1h"})
    batch.run(config, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        batch.open_output(config, "sums_1h")
    with pytest.warns(qx.DataWarning, match="other settings for precipitation"):
        batch.open_output(archive.settings(hour, rain={"check": False}), "precipitation")
    assert "no longer asks for sums_1h" in str(batch.run(archive.settings(hour, rain={}), 0))
    for source in (archive.settings(hour, rain={}), hour / "out"):
        with pytest.warns(qx.DataWarning, match="no longer asks"):
            batch.open_output(source, "sums_1h")


def test_a_config_learns_its_clutter_map_once(hour):
    config = archive.settings(hour, quality={"clutter_map": {"clutter": "learn", "correct": True}})
    assert batch.plan(config).pending == 12 and not (hour / "out").exists()
    assert "learnt from 12 slots" in str(batch.run(config, 0))
    scans(hour, [65])
    assert len(batch.run(config, 0).written) == 1
    assert "west at 0.5°, 12 scans" in qx.report.write_report(config, hour / "r.html").read_text()
    clutter = xr.load_dataset(hour / "out/clutter_map.nc")
    clutter["hot"][0, 3, 3] = 1
    qx.to_netcdf(clutter, hour / "out/clutter_map.nc")
    assert batch.plan(config).conflicts == {"ppi": "other settings for quality"}


def test_a_folder_of_release_0_2_0_is_kept_extended_and_upgraded(tmp_path):
    root = shutil.copytree(Path(__file__).parents[2] / "stored/1/run-0.2.0", tmp_path / "run")
    for path in root.glob("radar/*"):
        os.utime(path, (1e9, 1e9))
    config, before = root / "config.toml", archive.contents(root / "out")
    summary = batch.run(config, 0)
    assert not summary.written and "mixes" in str(summary)
    scans(root, [45, 50])  # after a gap
    batch.run(config, 0)
    after = archive.contents(root / "out")
    assert [name[:5] for name in before if after[name] != before[name]] in ([], ["calib"])
    made_by = [xr.load_dataset(p).attrs["source"] for p in sorted(root.glob("out/precip*/*.nc"))]
    assert made_by[0] == "qpe_xr 0.2.0" and made_by[-1] == f"qpe_xr {qx.__version__}"
    assert "mixes" not in str(batch.run(config, 0, upgrade=True)) + str(batch.plan(config))
    assert {xr.load_dataset(p).attrs["source"] for p in root.glob("out/*/*.nc")} == {made_by[-1]}


def wait_for(condition):
    for _ in range(1200):
        if condition():
            return
        time.sleep(0.1)
    raise TimeoutError


def test_watching_waits_for_a_file_that_is_being_written(tmp_path):
    stop, seen = threading.Event(), []
    arguments = {"every": 0.05, "stop": stop, "show": seen.append}
    thread = threading.Thread(
        target=batch.watch, args=(archive.settings(tmp_path), 0), kwargs=arguments
    )
    thread.start()
    try:
        (tmp_path / "aside").mkdir()
        early, late = scans(tmp_path / "aside", [5, 10])
        (tmp_path / "radar").mkdir()
        late.write_bytes(late.read_bytes()[:500])
        os.utime(late, (time.time() + 300,) * 2)  # as if it were written all the time
        for path in (late, early):
            path.rename(tmp_path / "radar" / path.name)
        wait_for(lambda: seen)
        (whole,) = scans(tmp_path / "aside", [10])
        whole.rename(tmp_path / "radar" / whole.name)
        wait_for(lambda: len(seen) == 2)
    finally:
        stop.set()
        thread.join()
    assert [(names(one.written, "ppi"), one.skipped) for one in seen] == [
        (["0005"], {}),
        (["0010"], {}),
    ]


def test_the_command_that_watches_ends_well_on_a_signal(tmp_path):
    scans(tmp_path, [5])
    (tmp_path / "c.toml").write_text('[radars]\nfiles = "radar/*"\n[products]\nppi = {}\n')
    command = "run", tmp_path / "c.toml", "--watch", "--every", "0.1", "--workers", "0"
    with subprocess.Popen([sys.executable, "-m", "qpe_xr", *command]) as process:
        try:
            wait_for(lambda: list(tmp_path.glob("out/ppi/*.nc")))
        finally:
            process.send_signal(signal.SIGTERM)
    assert process.returncode == 0
    assert batch.run(tmp_path / "c.toml", 0).written == []


def test_one_config_takes_proetzel_to_an_export(data, tmp_path):
    case = data / "proetzel-2018"
    config = {
        "radars": {"files": str(case / "scans/*.h5")},
        "grid": {"resolution": 4000},
        "quality": {"prepare": {}},
        "products": {"surface": {}},
        "precipitation": {
            "input": "surface",
            "exceedance": [1, 5],
            "networks": {
                "hourly": {"path": str(case / "gauges_hourly.csv")},
                "daily": {"path": str(case / "gauges_daily.csv"), "interval": "24h"},
            },
            "fields": {"radolan": {"files": str(case / "radolan_rw.nc")}},
        },
        "output": {"directory": tmp_path / "out"},
    }
    assert not batch.run(config, 0).skipped
    batch.export(config, "precipitation", tmp_path / "rain.zarr")
    rain = xr.open_zarr(tmp_path / "rain.zarr", decode_coords="all")
    xr.testing.assert_equal(rain, batch.open_output(config, "precipitation"))
    assert 26 < rain["rainfall_amount"].sum("time", min_count=40).mean() < 40
