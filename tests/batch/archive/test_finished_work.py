"""Stored results outlive their inputs, and are dated by when they were measured."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from small_archive import START, assert_same_archive, contents, settings, write_gauges, write_scan

import qpe_xr as qx
from qpe_xr import batch
from qpe_xr._core.options import get_option
from qpe_xr._quality.accessor import INDICES

RAIN = {"sums": ["20min"]}


@pytest.fixture
def root(tmp_path):
    for minutes in (5, 10, 15, 20):
        for radar in ("west", "east"):
            write_scan(tmp_path, radar, minutes, sweeps=2)
    write_gauges(tmp_path, [10, 20])
    return tmp_path


@pytest.fixture
def own_indices():
    known = dict(INDICES)
    yield
    for name in INDICES.keys() - known.keys():
        del INDICES[name]


def remove(root, pattern):
    for path in root.glob(pattern):
        path.unlink()


@pytest.mark.parametrize(
    "shrink",
    [
        lambda root: remove(root, "radar/east*"),
        lambda root: remove(root, "radar/*"),
        lambda root: write_scan(root, "east", 10, sweeps=1),
        lambda root: write_scan(root, "east", 10).write_bytes(b"cut"),
        lambda root: write_gauges(root, [20]),
        lambda root: write_gauges(root, [10, 20], ids="abd"),
        lambda root: remove(root, "gauges.csv"),
    ],
)
def test_results_stay_when_inputs_shrink(root, shrink):
    batch.run(settings(root, rain=RAIN), 0)
    before = contents(root / "out")
    shrink(root)
    summary = batch.run(settings(root, rain=RAIN), 0)
    assert contents(root / "out") == before
    assert "Kept:" in str(summary) or "stay as they are" in str(summary)


def test_a_flag_makes_results_from_what_is_left(root):
    batch.run(settings(root, rain=RAIN), 0)
    remove(root, "radar/east*")
    foretold = batch.plan(settings(root, rain=RAIN), allow_fewer_inputs=True).outputs
    assert sorted(
        batch.run(settings(root, rain=RAIN), 0, allow_fewer_inputs=True).written
    ) == sorted(foretold)
    batch.run(settings(root, "clean", RAIN), 0)
    assert_same_archive(root / "out", root / "clean", ["ppi", "precipitation", "sums_20min"])


def test_a_cloud_product_that_is_gone_does_not_lower_a_composite(config, edit):
    edit("[products]", 'cloud_type = { ct = "satellite/*_CT_*" }\n[products]')
    batch.run(config, 0)
    before = contents(config.parent / "out")
    for pattern in ("satellite/*_CT_*T001500*", "satellite/*"):
        remove(config.parent, pattern)
        assert "cloud_type" in str(batch.run(config, 0).kept)
        assert contents(config.parent / "out") == before


def test_freezing_levels_redo_only_their_own_slots(root):
    def write(levels, first=0):
        times = START + pd.to_timedelta(10 * np.arange(first, first + len(levels)), "min")
        coords = {"time": times, "lat": [49.0, 50, 51], "lon": [9.0, 10, 11]}
        level = xr.DataArray(np.multiply.outer(levels, np.ones((3, 3))), coords, name="level")
        level.assign_attrs(units="m").to_netcdf(root / "level.nc")

    config = settings(root, quality={"melting_layer": {"freezing_level": str(root / "level.nc")}})
    write([900, 900, 900])
    batch.run(config, 0)
    write([900, 900, 500, 500])
    assert [path.name for path in batch.run(config, 0).written] == ["ppi_20240601T002000.nc"]
    write([100], first=3)
    assert len(batch.run(config, 0).kept) == 4
    remove(root, "level.nc")
    assert batch.run(config, 0).written == []


def test_appended_readings_redo_only_their_period(root):
    config = settings(root, rain={"refit": "20min"})
    write_gauges(root, [0, 10])
    batch.run(config, 0)
    write_gauges(root, [0, 10, 20])
    assert {path.stem[-6:] for path in batch.run(config, 0).written} == {"002000"}


def test_overwrite_touches_what_changed_and_keeps_the_rest_apart(root):
    config = settings(root, rain=RAIN, grid={"resolution": 4000})
    batch.run(config, 0)
    composites = contents(root / "out", "ppi/*.nc")
    remove(root, "radar/east*")
    remove(root, "radar/*T000500*")
    config["precipitation"]["window"] = "3D"
    batch.run(config, 0, overwrite=True)
    assert contents(root / "out", "ppi/*.nc") == composites
    assert not (root / "out/superseded").exists()

    grid = batch.open_output(config, "ppi").x
    summary = batch.run(config | {"quality": {"distance": {}}}, 0, overwrite=True)
    assert contents(root / "out/superseded/1", "ppi/*.nc") == composites
    assert "superseded" in str(summary)
    new = batch.open_output(config, "ppi")
    assert new.sizes["time"] == 3 and new.x.equals(grid)
    assert batch.open_output(root / "out/superseded/1", "ppi").sizes["time"] == 4


@pytest.mark.parametrize("change", [{"timezone": "+01:00"}, {"units": "0.1 mm"}])
def test_the_way_gauges_are_read_is_a_setting(root, change):
    batch.run(settings(root, rain=RAIN), 0)
    with pytest.raises(qx.InputError, match="gauge options"):
        batch.run(
            settings(root, rain=RAIN | {"gauges": {"path": str(root / "gauges.csv"), **change}}), 0
        )


def test_rain_of_another_interval_is_never_mixed_in(root):
    config = settings(root, rain={"interval": None, "sums": ["20min"]})
    batch.run(config, 0)
    write_gauges(root, [20, 40])
    with pytest.raises(qx.InputError, match="gauge interval"):
        batch.run(config, 0)
    batch.run(config, 0, overwrite=True)
    assert batch.open_output(config, "precipitation").sizes["time"] == 1


def test_a_read_that_failed_is_tried_again(root, monkeypatch):
    read = Path.read_bytes

    def fail_for_the_east(path):
        if path.name.startswith("east"):
            raise OSError(116, "Stale file handle")
        return read(path)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "read_bytes", fail_for_the_east)
        assert "Stale" in str(batch.run(settings(root), 0))
    assert len(batch.run(settings(root), 0).written) == 4
    assert batch.open_output(settings(root)).radar_count.max(["y", "x"]).values.tolist() == [2] * 4


def test_a_slot_that_kills_its_worker_is_skipped(root, own_indices):
    @qx.register_index
    def deadly(sweep):
        if "00:10" in sweep.attrs["nominal_time"]:
            os._exit(1)
        return sweep

    @qx.register_index
    def calling(sweep):
        return sweep.qi.deadly()

    summary = batch.run(settings(root, quality={"calling": {}}), 1, chunk=4)
    assert sorted(path.stem[-6:] for path in summary.written) == ["000500", "001500", "002000"]
    assert "killed" in summary.skipped["slot 2024-06-01T00:10:00Z"]


@pytest.mark.parametrize("method", ["estimate", "paper"])
@pytest.mark.parametrize(("cadence", "delay"), [(10, 0), (15, 0), (15, 3)])
def test_a_slow_radar_gives_rain_in_its_own_area(tmp_path, method, cadence, delay):
    paths = [write_scan(tmp_path, "west", minutes) for minutes in range(5, 65, 5)]
    first = delay or cadence
    paths += [write_scan(tmp_path, "east", minutes) for minutes in range(first, 61, cadence)]
    write_gauges(tmp_path, [30, 60])
    config = settings(tmp_path, rain={"interval": "30min", "method": method, "sums": ["1h"]})
    batch.run(config, 0)
    sums = batch.open_output(config, "sums_1h").compute()
    assert (sums.coverage.sel(time="2024-06-01T01:00").isel(x=-1) > 0.99).all()
    assert (sums.rainfall_amount.sel(time="2024-06-01T01:00").isel(x=-1) > 0).all()

    radar = qx.composite(
        [qx.open_volume(p, engine="direct") for p in paths], sums, "ppi", step="5min"
    )
    gauges = qx.open_gauges(tmp_path / "gauges.csv")
    if method == "estimate":
        rain = qx.estimate(radar, gauges)
    else:
        calibration = qx.calibrate(radar, qx.check_gauges(gauges, radar))
        rain = qx.convert(radar, calibration).qprec.accumulate("30min")
    np.testing.assert_allclose(
        sums.rainfall_amount, rain.qprec.accumulate("1h").rainfall_amount, rtol=1e-4
    )


@pytest.mark.parametrize("text", ["05.06.2024", "05/06/2024 12:00", "24-06-05"])
def test_a_date_with_two_readings_is_refused(root, text):
    with pytest.raises(qx.InputError, match="ISO.*2024-06-05"):
        batch.plan(settings(root, time={"start": text}))


@pytest.mark.parametrize(
    ("end", "slots"),
    [("2024-06-01", 4), (START.date(), 4), ("2024-06", 4), ("2024-06-01T00:10", 2)],
)
def test_an_end_date_includes_its_day(root, end, slots):
    assert batch.plan(settings(root, time={"end": end})).times.size == slots


def test_refit_periods_count_from_1970(root):
    batch.run(settings(root, rain={}), 0)
    assert [path.stem for path in root.glob("out/calibration/*.nc")] == [
        "calibration_20240527T000000"
    ]


def test_batch_calibrates_on_checked_gauges(root):
    table = pd.read_csv(root / "gauges.csv")
    table.loc[0, "rainfall_amount"] = 90.0
    table.to_csv(root / "gauges.csv", index=False)
    batch.run(settings(root, rain={"method": "paper"}), 0)
    assert xr.load_dataset(next(root.glob("out/calibration/*.nc"))).pair_rate.max() < 2


def test_lazy_products_keep_their_options_to_themselves(root):
    with qx.set_options(earth_radius_factor=3):
        lazy = batch.lazy_products(settings(root))
    lazy.compute()
    assert get_option("earth_radius_factor") == 4 / 3


def test_kernels_compile_where_nothing_can_be_written(tmp_path):
    package = shutil.copytree(
        Path(qx.__file__).parent, tmp_path / "qpe_xr", ignore=shutil.ignore_patterns("__pycache__")
    )
    for blocked in (tmp_path / "home", package / "_core/kernels/__pycache__"):
        blocked.touch()  # a file in a folder's place stops even root
    names = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    environment = {k: v for k, v in os.environ.items() if k not in names} | {
        "HOME": str(tmp_path / "home")
    }
    code = "import numpy as n; from qpe_xr._core.kernels import ramp; "
    code += "print(round(ramp(n.ones(4000, 'f4'), (0, 40)).sum()))"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.stdout == "100\n"
