from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import qpe_xr as qx
from qpe_xr._geometry import cache


@pytest.fixture
def look_up(tmp_path):
    def get(number):
        def compute():
            get.computed.append(number)
            return {"values": np.full(1000, float(number))}

        return cache.cached("test", (number,), compute)["values"]

    get.computed = []
    with qx.set_options(cache_dir=tmp_path, memory_cache_size=0):
        yield get


def test_an_entry_is_computed_once(look_up):
    assert look_up(3)[0] == look_up(3)[0] == 3
    assert look_up.computed == [3]


@pytest.mark.parametrize(
    "damage", [lambda b: b[:500], lambda b: b[:4000] + b"?" + b[4001:], lambda b: b""]
)
def test_a_damaged_entry_is_rebuilt(look_up, tmp_path, damage):
    look_up(3)
    (path,) = tmp_path.glob("geometry/*.npz")
    path.write_bytes(damage(path.read_bytes()))
    assert (look_up(3) == 3).all()
    assert look_up.computed == [3, 3]


def test_concurrent_workers_share_a_bounded_cache(look_up, tmp_path):
    numbers = list(range(10)) * 10
    with qx.set_options(cache_size=30_000), ThreadPoolExecutor(4) as pool:
        assert [values[0] for values in pool.map(look_up, numbers)] == numbers
        look_up(11)
    assert 0 < sum(path.stat().st_size for path in tmp_path.glob("geometry/*")) <= 30_000


def test_entries_are_row_major(tmp_path):
    columns = np.arange(6).reshape(2, 3).T
    with qx.set_options(cache_dir=tmp_path, memory_cache_size=0):
        for _ in ("computed", "read back"):
            values = cache.cached("test", ("order",), lambda: {"values": columns})["values"]
            assert values.flags.c_contiguous and values.tolist() == [[0, 3], [1, 4], [2, 5]]
