import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import psutil
import pytest
import xarray as xr

import qpe_xr as qx
from qpe_xr import batch
from qpe_xr._io import hdf5


def names(summary):
    return sorted(path.name for path in summary.written)


def test_a_rerun_does_only_what_is_missing_or_changed(config, edit):
    held_back = next(config.parent.glob("radar/simeast*T001000*"))
    content = held_back.read_bytes()
    held_back.unlink()
    batch.run(config, 0)
    held_back.write_bytes(content)
    (config.parent / "out/cmax/cmax_20240601T002000.nc").unlink()
    (config.parent / "out/cappi/cappi_20240601T003000.nc").write_bytes(b"damaged")
    expected = [
        "cappi_20240601T001000.nc",
        "cappi_20240601T003000.nc",
        "cmax_20240601T001000.nc",
        "cmax_20240601T002000.nc",
    ]
    assert names(batch.run(config, 0)) == expected
    edit("cmax = {}", "cmax = {}\nppi = {}")
    assert {name[:3] for name in names(batch.run(config, 0))} == {"ppi"}


def test_a_damaged_ledger_is_rebuilt(config):
    batch.run(config, 0)
    next(config.parent.glob("out/.state/*.sqlite")).write_bytes(b"x" * 5000)
    for path in config.parent.glob("radar/simeast*T001000*"):
        path.unlink()
    summary = batch.run(config, 0)
    assert summary.written == []
    assert sorted(summary.kept) == [
        f"{name}/{name}_20240601T001000.nc" for name in ("cappi", "cmax")
    ]


@pytest.mark.parametrize(
    ("old", "new"),
    [("distance = {}", "distance = { r_min = 5e3 }"), ("6000", "8000"), ('"5min"', '"10min"')],
)
def test_a_changed_config_never_mixes_with_old_output(config, edit, old, new):
    batch.run(config, 0)
    before = {path: path.read_bytes() for path in config.parent.glob("out/*/*.nc")}
    edit(old, new)
    with pytest.raises(qx.InputError, match="other settings.*--overwrite"):
        batch.run(config, 0)
    assert all(path.read_bytes() == content for path, content in before.items())
    summary = batch.run(config, 0, overwrite=True)
    assert set(summary.written) == set(config.parent.glob("out/*/*.nc"))


@pytest.mark.parametrize(
    "damage", [lambda b: b[:9000], lambda b: b[:12000] + bytes(2000) + b[14000:]]
)
def test_a_bad_file_is_skipped_reported_and_noted(config, damage):
    bad = next(config.parent.glob("radar/simeast*T001000*"))
    bad.write_bytes(damage(bad.read_bytes()))
    with pytest.raises(qx.InputError, match=bad.name):
        batch.run(config, 0, strict=True)
    for _ in range(2):
        assert "damaged" in batch.run(config, 0).skipped[str(bad)]
    product = xr.load_dataset(config.parent / "out/cmax/cmax_20240601T001000.nc")
    assert bad.name in product.skipped_files and product.radar_count.max() == 2
    assert bad.name in (config.parent / "out/skipped.txt").read_text()


def test_a_failed_write_leaves_no_partial_product(config, monkeypatch):
    def disk_full(*_):
        raise OSError("No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(hdf5, "write_array", disk_full)
        batch.run(config, 0)
    assert [path.name for path in (config.parent / "out/cmax").iterdir()] == ["recipe.json"]
    assert len(batch.run(config, 0).written) == 12


@pytest.fixture
def start():
    """Starts Python modules as processes, and ends them and their children afterwards."""

    def end(process):
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()

    def started(*arguments):
        command = [sys.executable, "-m", *map(str, arguments)]
        process = subprocess.Popen(command, start_new_session=True, stderr=subprocess.DEVNULL)
        stack.callback(end, process)
        return process

    with ExitStack() as stack:
        yield started


@pytest.fixture(params=["simulated", "proetzel"])
def undisturbed(request, config, edit):
    """The products of a run that nothing interrupted, which is long enough to interrupt."""
    if request.param == "proetzel":
        scans = request.getfixturevalue("data") / "proetzel-2018/scans"
        edit("radar/*.h5", f"{scans}/*0712T0[0-3]*")
        edit("blockage = { correct = true }", "")
    edit("6000", "1000")
    batch.run(config, 0)
    expected = batch.open_output(config, "cappi").compute()
    edit('"out"', '"again"')
    return expected


def wait_for_a_product(config):
    deadline = time.monotonic() + 120
    while not any(config.parent.glob("again/cmax/*.nc")):
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_killing_the_run_loses_nothing_and_a_second_run_must_wait(config, undisturbed, start):
    process = start("qpe_xr", "run", config, "--workers", 1)
    wait_for_a_product(config)
    os.killpg(process.pid, signal.SIGSTOP)
    with pytest.raises(qx.InputError, match="another run"):
        batch.run(config, 0)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    assert batch.run(config, 0).written
    xr.testing.assert_equal(batch.open_output(config, "cappi").compute(), undisturbed)
    assert not list(config.parent.glob("again/*/.*"))


def test_a_separate_cluster_survives_a_killed_worker(config, undisturbed, start):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    local, address = (
        ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
        f"tcp://127.0.0.1:{port}",
    )
    start("distributed.cli.dask_scheduler", "--port", port, *local)
    worker = "distributed.cli.dask_worker", address, "--no-nanny", "--nthreads", 1, *local
    doomed = start(*worker)
    process = start("qpe_xr", "run", config, "--scheduler", address)
    wait_for_a_product(config)
    psutil.Process(doomed.pid).kill()
    start(*worker)
    assert process.wait(120) == 0
    xr.testing.assert_equal(batch.open_output(config, "cappi").compute(), undisturbed)
