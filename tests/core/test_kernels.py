"""Kernels are compiled once, BLAS keeps to one thread, and quick kernels equal plain ones."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy import ndimage
from threadpoolctl import threadpool_info, threadpool_limits

from qpe_xr._core.kernels import one_blas_thread
from qpe_xr._core.options import SAY_COMPILING
from qpe_xr._quality.echo import patches
from qpe_xr.batch._cluster import AS_NEEDED, Cluster, workers
from qpe_xr.cli._compile_ahead import rehearse

DICE = np.random.default_rng(0)
VALUES = DICE.integers(-64, 100, (360, 45)).astype("f4") / 2


def blas_threads():
    return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}


def test_the_user_s_threads_come_back():
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        with one_blas_thread():
            with one_blas_thread():
                pass
            assert min(blas_threads()) == 1
        assert blas_threads() == before


def test_of_two_processes_only_one_compiles(tmp_path):
    code = "import numpy as n, qpe_xr._quality.neighbourhood as m; m.echo_end(n.ones(3, 'f4'))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), SAY_COMPILING: "1"}
    command = [sys.executable, "-c", code]
    both = [subprocess.Popen(command, env=environment, stderr=subprocess.PIPE) for _ in range(2)]
    assert sorted(b"first run compiles" in one.communicate()[1] for one in both) == [False, True]


@pytest.mark.filterwarnings("ignore")
def test_the_rehearsal_gives_rain():
    assert rehearse()["RATE"].median() == pytest.approx((10**3 / 200) ** 0.625, rel=0.3)


@pytest.mark.parametrize(("worth", "idle", "processes"), [(0, 1, 3), (0, 0, 1), (1e3, 1, 1)])
def test_workers_start_only_for_long_work_and_idle_cores(monkeypatch, worth, idle, processes):
    times = lambda: type("Times", (), {"idle": idle * time.monotonic()})  # noqa: E731
    monkeypatch.setattr("psutil.cpu_times", times)
    for name, value in {"_WORTH_WORKERS": worth, "_TRIAL_SECONDS": 0, "CPU_COUNT": 2}.items():
        monkeypatch.setattr(workers, name, value)
    sleeper = lambda _: (time.sleep(0.01), os.getpid())[1]  # noqa: E731
    with Cluster(AS_NEEDED, None) as cluster:
        found = list(cluster.map(sleeper, range(20), list, str))
    assert len(found) == 20 and len(set(found)) == processes


@pytest.mark.parametrize("rings", [1, 2, 7, 60])
def test_window_sums(rings):
    padded = np.pad(VALUES.astype(float), [(0, 0), (rings, rings)])
    sums = ndimage.uniform_filter(padded, (5, 2 * rings + 1), mode="wrap") * 5 * (2 * rings + 1)
    found = patches.window_sums(VALUES, 2, rings)
    np.testing.assert_allclose(found, sums[:, rings:-rings], atol=1e-2)


@pytest.mark.parametrize("reach", [0.3, 1.0, 3.0, 6.4])
def test_highest_around(reach):
    values = np.where(VALUES > 45, np.nan, VALUES)
    along = ndimage.maximum_filter1d(
        np.fmax(values, -np.inf), 2 * round(reach) + 1, 1, mode="nearest"
    )
    found = patches.highest_around(values, reach)
    for ring in range(values.shape[1]):
        apart = np.clip(round(reach / np.radians(ring + 1)), 1, 44)
        expected = ndimage.maximum_filter1d(along[:, ring], 2 * apart + 1, mode="wrap")
        np.testing.assert_array_equal(found[:, ring], expected)


def test_a_patch_is_the_mean_of_its_echo():
    dbz = np.array([[10, -5.5, -32, np.nan, 20, -32, -32, np.nan, -32, -32]], "f4")
    firsts, lasts = np.array([[0, 4, 7, 8, 10], [4, 7, 8, 10, 10]])
    means = patches._means(dbz, np.array([0, -1]), firsts, lasts)
    np.testing.assert_array_equal(means, [[2.25, -32, np.nan, -32, np.nan], [np.nan] * 5])
