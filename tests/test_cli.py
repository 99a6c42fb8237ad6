import subprocess
import sys

import pytest
import xarray as xr
from click.testing import CliRunner

import qpe_xr as qx
from qpe_xr.cli import main


def command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def test_demo_writes_its_products_and_prints_no_warning(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "qpe_xr", "demo", "--out", tmp_path], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    rmse = {
        line.split()[0].rstrip(","): float(line.split()[-3])
        for line in done.stdout.splitlines()
        if line[:3] in ("  M", "  r", "  e")
    }
    assert rmse["estimate"] < rmse["radar"] < rmse["Marshall-Palmer"]
    assert xr.load_dataset(tmp_path / "rain.nc").sizes["time"] == 4
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "<h1>Simulated" in report and "What needs attention" in report
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("suffix", [".nc", ".tif", ".h5", ".zarr"])
def test_composite_then_plot(network, tmp_path, suffix):
    output = tmp_path / f"pp{suffix}"
    options = "--product", "pp", "--dem", network.terrain, "--resolution", 5000, "--clean"
    assert command("composite", *network.volumes[0], *options, "-o", output).exit_code == 0
    assert qx.open_field(output).DBZH.max() > 30
    assert command("plot", output).exit_code == 0 and (tmp_path / "pp.png").exists()


def test_inspect_goes_on_after_a_bad_file(network, tmp_path):
    (tmp_path / "cut.h5").write_bytes(b"cut short")
    result = command("inspect", tmp_path / "cut.h5", network.volumes[0][0])
    assert result.exit_code == 2
    assert "simwest" in result.stdout and "5.3 cm" in result.stdout
    assert "cut.h5: it is not a radar file" in result.stderr


def test_init_run_and_animate(network, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "radar").mkdir()
    for paths in network.volumes[:2]:
        (tmp_path / "radar" / paths[0].name).write_bytes(paths[0].read_bytes())
    assert command("init").exit_code == 0
    assert "simwest (2)" in command("run", "qpe-xr.toml", "--dry-run").stdout
    assert "5 files" in command("run", "qpe-xr.toml", "--workers", 0).stdout
    assert "cmax.gif" in command("plot", "out/cmax").stdout


@pytest.mark.parametrize(
    "arguments", [("composite", "no.h5", "-o", "a.nc"), ("run", "no.toml"), ("plot", "no.nc")]
)
def test_bad_input_is_one_line_and_status_2(arguments):
    result = command(*arguments)
    assert result.exit_code == 2
    assert result.stderr == f"Error: {arguments[1]}: no such file; check the path\n"


def test_inspect_describes_gauges_grids_and_products(network, tmp_path):
    product = qx.to_netcdf(qx.estimate(qx.open_field(network.truth)), tmp_path / "rain.nc")
    words = ["inspect", str(network.gauges), str(network.truth), str(product)]
    text = " ".join(CliRunner().invoke(main, words, catch_exceptions=False).stdout.split())
    for fact in (
        "stations 80",
        "interval 10min",
        "format grid",
        "cells 2000 m",
        "none: unadjusted",
    ):
        assert fact in text


def test_workers_give_the_sums_of_one_process(network, tmp_path):
    files = [paths[0] for paths in network.volumes[:4]]
    for workers in "02":
        options = ["--sum", "10min", "--resolution", "6000", "--workers", workers, "--quiet"]
        command = [sys.executable, "-m", "qpe_xr", "rain", *files, *options]
        subprocess.run([*command, "-o", tmp_path / f"{workers}.nc"], check=True)
    alone, spread = (xr.load_dataset(tmp_path / f"{workers}.nc") for workers in "02")
    assert alone.sizes["time"] == 2 and alone["rainfall_amount"].max() > 0
    xr.testing.assert_equal(alone, spread)
