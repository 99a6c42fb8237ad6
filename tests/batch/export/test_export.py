from unittest import mock

import numpy as np
import pytest
import small_archive as archive
import xarray as xr
from click.testing import CliRunner
from compliance_checker.runner import CheckSuite, ComplianceChecker

import qpe_xr as qx
from qpe_xr import batch
from qpe_xr.batch._export import store
from qpe_xr.cli import main


def grow(root, minutes, **more):
    for minute in minutes:
        archive.write_scan(root, "west", minute, **more)
    config = archive.settings(root, rain={"gauges": None, "exceedance": [1, 5]})
    batch.run(config, 0)
    return config


def assert_is_the_output(path, config, product="precipitation"):
    exported = (
        xr.open_zarr(path)
        if path.suffix == ".zarr"
        else xr.open_mfdataset(f"{path}/*.nc", data_vars="minimal")
    )
    xr.testing.assert_equal(
        exported.reset_coords(), batch.open_output(config, product).reset_coords()
    )


@pytest.mark.parametrize("name", ["rain.zarr", "months"])
def test_it_appends_fills_gaps_and_rewrites_what_changed(tmp_path, name):
    path, config = tmp_path / name, grow(tmp_path, [-15, -10, -5, 0, 5, 10])
    assert batch.export(config, "precipitation", path).written == 3
    assert batch.export(config, "precipitation", path).written == 0
    for minutes, more in ([45, 50], {}), ([25, 30], {}), ([50], {"dbz": 40}):
        grow(tmp_path, minutes, **more)
        written = batch.export(config, "precipitation", path).written
        assert_is_the_output(path, config)
    if name == "months":
        # The interval that ends at midnight belongs to May.
        assert xr.load_dataset(path / "precipitation_2024-05.nc").sizes["time"] == 2
    else:
        assert written == 1
        batch.export(config, "ppi", tmp_path / "ppi.zarr")
        assert_is_the_output(tmp_path / "ppi.zarr", config, "ppi")


def test_a_store_opens_and_heals_wherever_its_export_is_killed(tmp_path):
    path, copy = tmp_path / "rain.zarr", store._copy
    batch.export(grow(tmp_path, [5, 10, 15, 20]), "precipitation", path)
    before, config = xr.open_zarr(path).load(), grow(tmp_path, [25, 30])
    for steps in (1, 5, 11, 15):
        left = iter(range(steps))
        with (
            mock.patch.object(store, "_copy", lambda *a, left=left: (next(left), copy(*a))),
            pytest.raises(StopIteration),
        ):
            batch.export(config, "precipitation", path)
        xr.testing.assert_equal(xr.open_zarr(path), before)
    batch.export(config, "precipitation", path)
    assert_is_the_output(path, config)


def test_the_command_takes_a_period_and_a_region_and_spares_other_data(tmp_path):
    config, path = grow(tmp_path, range(5, 35, 5)), tmp_path / "rain.zarr"
    command = ["export", str(tmp_path / "out"), "precipitation", "-o", str(path)]
    region = ["--bounds", "9.88", "49.9", "9.96", "50.1", "--start", "2024-06-01T00:20"]
    assert "Wrote 2 times" in CliRunner().invoke(main, command + region).output
    np.testing.assert_allclose(xr.open_zarr(path)["x"], [9.9, 9.94])
    assert "another product or region" in CliRunner().invoke(main, command).output
    assert CliRunner().invoke(main, [*command, "--overwrite"]).exit_code == 0
    assert_is_the_output(path, config)
    next(tmp_path.glob("out/precipitation/*.nc")).unlink()
    with pytest.raises(qx.InputError, match="has lost"):
        batch.export(config, "precipitation", path)
    with pytest.raises(qx.InputError, match="no time lies between"):
        batch.export(config, "precipitation", path, start="2025-01-01")


def test_monthly_files_pass_the_cf_check(tmp_path):
    config = grow(tmp_path, [5, 10, 15, 20, 22])
    (path,) = batch.export(config, "precipitation", tmp_path / "rain.nc").paths
    assert path.name == "rain_2024-06.nc"
    CheckSuite.load_all_available_checkers()
    report = tmp_path / "cf.txt"
    passed = ComplianceChecker.run_checker(
        str(path), ["cf:1.11"], 0, "lenient", output_filename=str(report)
    )
    assert passed == (True, False), report.read_text()
