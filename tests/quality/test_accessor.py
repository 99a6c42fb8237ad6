"""What every index promises."""

import inspect

import numpy as np
import pytest
import xarray as xr
import xradar
from synthetic import DRY, never_computing, sweep, terrain, write_odim

import qpe_xr as qx

HILLS = terrain(lambda x, y: np.maximum(x / 40, 0), 31e3)
CALLS = {
    "constant": {"value": 0.4},
    "distance": {},
    "similarity": {"replace_below": 0.2},
    "blockage": {"dem": HILLS, "correct": True},
    "height": {"dem": HILLS},
    "time": {},
    "spokes": {"length": 10e3, "remove_below": 0.5},
    "attenuation": {"band": "X", "correct": True},
    "polarimetric": {"remove_below": 0.3},
    "melting_layer": {"freezing_level": 500},
    "from_variable": {"variable": "RHOHV", "name": "from_variable"},
    "clean": {},
}


@pytest.fixture(scope="module")
def noisy():
    random = np.random.default_rng(0)
    dbz = random.choice(
        [DRY, np.nan, 20, 22, 24, 45], (90, 60), p=[0.1, 0.02, 0.3, 0.3, 0.25, 0.03]
    )
    rhohv, phidp = random.uniform(0.85, 1, dbz.shape), random.normal(np.arange(60), 2, dbz.shape)
    return sweep(dbz, gate=500, RHOHV=rhohv, PHIDP=phidp)


@pytest.mark.parametrize("name", CALLS)
def test_an_index_is_labelled_lazy_and_blind_to_order(noisy, name):
    def rate(scan):
        return getattr(scan.qi, name)(**CALLS[name])

    before = noisy.copy(deep=True)
    rated = rate(noisy)
    index = rated[f"qi_{name}"]
    xr.testing.assert_identical(noisy, before)
    assert (index.dtype, index.dims, index.units) == (np.float32, noisy.DBZH.dims, "1")
    assert ((index >= 0) & (index <= 1)).all()
    shuffled = noisy.isel(azimuth=np.random.default_rng(1).permutation(90))
    xr.testing.assert_allclose(rate(shuffled).sortby("azimuth"), rated)
    xr.testing.assert_allclose(rate(noisy.transpose()).transpose("azimuth", ...), rated)
    chunked = noisy.chunk(azimuth=25, range=17)
    with never_computing():
        lazy = rate(chunked)
    assert lazy[f"qi_{name}"].chunks
    xr.testing.assert_allclose(lazy.compute(), rated)
    rated.DBZH.attrs["note"] = "mine"
    assert "note" not in noisy.DBZH.attrs


def test_plain_xradar_objects_keep_dry_and_missing_apart(tmp_path):
    counts = np.full((36, 10), 104, np.uint8)
    counts[:9], counts[9:18] = 0, 255
    path = write_odim(tmp_path / "v.h5", counts, changes={"dataset1/data1/what/offset": -30.0})
    grid = qx.grid_covering(qx.open_volume(path))
    with xradar.io.open_odim_datatree(path) as tree:
        theirs = qx.composite(tree.qi.distance().qi.similarity(), grid)
    ours = qx.composite(qx.open_volume(path).qi.distance().qi.similarity(), grid)
    xr.testing.assert_allclose(
        theirs[["DBZH", "quality"]].reset_coords(drop=True),
        ours[["DBZH", "quality"]].reset_coords(drop=True),
    )
    assert {DRY, 22} == set(np.unique(ours.DBZH.fillna(22)))


def test_help_shows_the_real_arguments():
    method = sweep().qi.blockage
    assert list(inspect.signature(method).parameters) == ["dem", "block_max", "correct"]
    assert "equation 2.2" in method.__doc__
    assert "cloud_top" in dir(sweep().qi)


def test_a_new_index_is_one_function():
    @qx.register_index
    def northern(scan, south=0.5):
        return qx.add_index(
            scan, "northern", np.where(abs(scan.azimuth - 180) > 90, 1, south)[:, None], "north"
        )

    assert sweep().qi.northern(0.25).qi.total().qi_total[[0, 180], 0].values.tolist() == [1, 0.25]


@pytest.mark.parametrize(
    ("name", "arguments", "cause"),
    [
        ("constant", {"value": 2}, "between 0 and 1"),
        ("distance", {"r_min": 5, "r_max": 5}, "greater than r_min"),
        ("similarity", {"window": 4}, "odd"),
        ("time", {"dt_max": 300}, "no unit"),
        ("total", {"of": ["distnce"]}, "no index 'distnce'"),
        ("polarimetric", {}, "needs RHOHV"),
        ("attenuation", {}, "pass band="),
        ("from_variable", {"variable": "DBZH"}, "worst= and best="),
    ],
)
def test_bad_arguments_name_their_cause(name, arguments, cause):
    with pytest.raises(qx.InputError, match=cause):
        getattr(sweep().qi, name)(**arguments)


@pytest.mark.parametrize(
    ("name", "units", "cause"),
    [("range", "km", "1000"), ("azimuth", "radians", "degrees"), ("DBZH", "mm6 m-3", "log10")],
)
def test_a_sweep_in_other_units_is_refused(name, units, cause):
    scan = sweep(30)
    grid = qx.grid_covering(scan, 10e3)
    scan[name].attrs["units"] = units
    with pytest.raises(qx.InputError, match=cause):
        qx.composite(scan, grid, "ppi")


def test_an_index_in_percent_is_loud():
    with pytest.warns(qx.DataWarning, match="from 0 to 99"):
        qx.add_index(sweep(30), "mine", np.arange(100), "percent")
