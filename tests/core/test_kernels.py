"""Kernels are compiled once, BLAS keeps to one thread, and quick kernels equal plain ones."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy import ndimage
from synthetic import sweep
from threadpoolctl import threadpool_info, threadpool_limits

from qpe_xr._core.kernels import one_blas_thread, ramp, turned
from qpe_xr._core.options import SAY_COMPILING
from qpe_xr._geometry.scan import Scan
from qpe_xr._precipitation.products import motion
from qpe_xr._quality.echo import Patches, windows
from qpe_xr.batch._cluster import AS_NEEDED, Cluster, workers
from qpe_xr.cli._compile_ahead import rehearse

DICE = np.random.default_rng(0)
VALUES = DICE.integers(-64, 100, (45, 360)).astype("f4") / 2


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
@pytest.mark.parametrize("whole", [False, True])
def test_the_rehearsal_gives_rain(whole):
    assert rehearse(whole)["RATE"].median() == pytest.approx((10**3 / 200) ** 0.625, rel=0.3)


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


@pytest.mark.parametrize(("sectors", "rings"), [(0, 30), (1, 1), (2, 7), (4, 60), (5, 5), (179, 2)])
def test_window_sums_and_means(sectors, rings):
    def around(values):
        padded = np.pad(values.astype(float), [(rings, rings), (0, 0)])
        size = 2 * rings + 1, 2 * sectors + 1
        return ndimage.uniform_filter(padded, size, mode="wrap")[rings:-rings] * np.prod(size)

    values, counted = np.where(VALUES > 45, np.nan, VALUES), VALUES < -25
    found = windows.sum_around(values, sectors, rings)
    np.testing.assert_allclose(found, around(np.nan_to_num(values)), atol=1e-2)
    means = around(VALUES * counted) / np.maximum(around(counted), 1)
    np.testing.assert_allclose(
        windows.mean_around(values, counted, sectors, rings), means, atol=1e-3
    )


def test_windows_of_every_width_hold_each_sector_once():
    for sectors in range(180):
        expected = sum(np.roll(VALUES[:2], by, axis=1) for by in range(-sectors, sectors + 1))
        np.testing.assert_array_equal(windows.sum_around(VALUES[:2], sectors, 0), expected)


@pytest.mark.parametrize("reach", [0.3, 1.0, 3.0, 6.4])
def test_highest_around(reach):
    values = np.where(VALUES > 45, np.nan, VALUES)
    along = ndimage.maximum_filter1d(
        np.fmax(values, -np.inf), 2 * round(reach) + 1, 0, mode="nearest"
    )
    found = windows.highest_around(values, reach)
    for ring in range(len(values)):
        apart = np.clip(round(reach / np.radians(ring + 1)), 1, 44)
        expected = ndimage.maximum_filter1d(along[ring], 2 * apart + 1, mode="wrap")
        np.testing.assert_array_equal(found[ring], expected)


@pytest.mark.parametrize("sectors", [1, 2, 3, 4, 9, 10, 27, 31])
def test_narrow_peaks_are_cut_as_by_an_opening(sectors):
    values = np.where(VALUES > 45, np.nan, VALUES)
    expected = ndimage.grey_opening(np.fmax(values, -32), (1, sectors), mode="wrap")
    np.testing.assert_array_equal(windows.opened(values, sectors, -32), expected)


@pytest.mark.parametrize("shape", [(1, 30), (7, 7), (8, 8), (9, 21), (361, 45)])
def test_turning_is_a_transposition(shape):
    values = DICE.random(shape, "f4")
    rows = DICE.integers(-1, shape[0], shape[0] + 3)
    np.testing.assert_array_equal(turned(values), values.T)
    assert not np.shares_memory(turned(values), values)
    np.testing.assert_array_equal(turned(values, rows), np.where(rows < 0, np.nan, values[rows].T))


def test_the_quick_ramp_is_the_plain_one():
    values = np.where(VALUES > 45, np.nan, VALUES)
    for span in (-3, 20), (30, 12):
        np.testing.assert_allclose(ramp(values, span), ramp(values.astype(float), span), atol=1e-6)


def speckled():
    dbz = DICE.choice(np.float32([-32, -32, np.nan, -5.5, 8, 20, 41]), (360, 80))
    dbz[:, 60:] = -32
    scan = Scan.of(sweep(dbz, 0.0, gate=250))
    return dbz, scan, Patches.of([scan])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_patch_has_the_mean_the_peak_and_the_cover_of_its_echo():
    dbz, scan, patches = speckled()
    bins, found = dbz.reshape(360, 20, 4), patches.summary(scan, dbz)
    peak, mean = np.nanmax(bins, axis=2), np.nanmean(np.where(bins > -32, bins, np.nan), axis=2)
    np.testing.assert_allclose(found.peak.T, peak)
    np.testing.assert_allclose(found.mean.T, np.where(np.isnan(mean), peak, mean), atol=1e-5)
    np.testing.assert_allclose(found.cover.T, (bins > -32).sum(2) / np.isfinite(bins).sum(2), 1e-6)


def test_roughness_is_the_mean_height_of_peaks_and_pits():
    dbz, scan, patches = speckled()
    echo = np.fmax(dbz, 0)
    before, after = echo - np.roll(echo, 1, 1), echo - np.roll(echo, -1, 1)
    heights = np.minimum(np.minimum(abs(before), abs(after)), 10) * (before * after > 0)
    counted = (echo > 0) & (np.arange(80) > 0)
    sums, counts = (one.reshape(360, 20, 4).sum(2) for one in (heights * counted, counted))
    np.testing.assert_allclose(
        patches.summary(scan, dbz, True).roughness.T, sums / np.maximum(counts, 1), 1e-6
    )


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_kernels_of_motion_equal_their_formulas():
    first, second = DICE.gamma(1, 2, (2, 24, 24)).astype("f4")
    first[3, 4] = np.nan
    means = np.nanmean(first.reshape(6, 4, 6, 4), axis=(1, 3))
    np.testing.assert_allclose(motion._root_of_means(first, 4), np.sqrt(means), 1e-5)

    def shifted(values, down, right):
        return ndimage.shift(values, (down, right), order=0, cval=np.nan)

    sums = motion._mismatch(first, second, 8, 1)
    for number, (down, right) in enumerate(np.ndindex(3, 3)):
        old = shifted(first, down - 1, right - 1)
        terms = np.array([(old - second) ** 2, old**2 + second**2, 0 * old + 1])
        expected = np.nansum(terms.reshape(3, 3, 8, 3, 8), axis=(2, 4))
        np.testing.assert_allclose(sums[..., number], expected, 1e-4)

    shift = np.float32([0, 4.4])[:, None, None] * np.ones((3, 3), "f4")
    shares = (np.arange(440) + 0.5) / 440
    expected = np.mean(
        [
            (1 - f) * shifted(second**2, 0, round(4.4 * f))
            + f * shifted(second, 0, round(4.4 * (f - 1)))
            for f in shares
        ],
        axis=0,
    )
    found = motion._moved(second**2, second, shift, 0.0, 1.0)
    np.testing.assert_allclose(found[:, 4:-4], expected[:, 4:-4], 1e-4)
