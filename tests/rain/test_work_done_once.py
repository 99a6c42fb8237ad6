"""A mean looks at the steps around it, but what those cost is paid only once."""

from collections import Counter

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from synthetic import NOON, sweep

import qpe_xr as qx
from qpe_xr._core.lazy import blocks_in_turn
from qpe_xr._precipitation import spool
from qpe_xr._precipitation.products import motion


def counted(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: calls.append(1) or function(*given))
    return calls


@pytest.fixture
def scans():
    times, one = NOON + np.timedelta64(5, "m") * np.arange(12), sweep(30, gates=30, rays=36)
    return [one.assign_coords(time=("azimuth", np.full(36, time))) for time in times]


def test_lazy_sums_move_each_pair_of_scans_once(monkeypatch, scans):
    grid = qx.grid_covering(scans[0], 4000)
    maps = [qx.composite(one, grid, "ppi") for one in scans]
    rain = qx.estimate(xr.concat(maps, "time", coords="different", compat="equals"))
    moves = counted(monkeypatch, motion, "between")
    rain.chunk(time=1).qprec.accumulate("15min", motion=True).compute()
    assert len(moves) == len(scans) - 1


@pytest.mark.parametrize("interval", [None, "15min"])
def test_each_pair_of_scans_is_moved_once(monkeypatch, scans, interval):
    moves, reads = counted(monkeypatch, motion, "between"), counted(monkeypatch, spool, "_unpacked")
    chain = qx.Chain.default().without("false_echo")
    rain = qx.rain(scans, chain=chain, interval=interval, resolution=4000)
    assert len(moves) == len(scans) - 1
    # Each map is read for its cadence and for its rain, and each mean once.
    assert len(reads) <= 2 * len(scans) + rain.sizes["time"]


@pytest.mark.parametrize("numbers", [[], [3], [0, 1, 2, 3, 4, 5], [2, 3, 4]])
def test_blocks_in_turn_share_their_work(numbers):
    calls = Counter()

    def squared(block):
        calls.update(block.tolist())
        return block**2

    squares = da.arange(8, chunks=1).map_blocks(squared, meta=np.zeros(0, int))
    sums = squares[:-2] + squares[1:-1] + squares[2:]
    found = [block.item() for block in blocks_in_turn(sums, numbers)]
    assert found == [3 * n**2 + 6 * n + 5 for n in numbers]
    assert calls == {n + ahead: 1 for n in numbers for ahead in range(3)}
