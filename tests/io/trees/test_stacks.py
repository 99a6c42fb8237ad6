"""Sweeps that are stacked in time give what a loop over their scans gives."""

import numpy as np
import pytest
import xarray as xr
import xradar
from distributed import Client
from synthetic import never_computing

import qpe_xr as qx
from qpe_xr._quality.accessor import INDICES

DIM = "vcp_time"


def stacked(trees, times, names=("sweep_0", "sweep_1", "sweep_2"), dim=DIM):
    axis = xr.DataArray(list(times), dims=dim, name=dim)
    options = {"data_vars": "all", "coords": "different", "compat": "equals", "join": "outer"}
    sweeps = {
        name: xr.concat([tree[name].to_dataset(inherit=False) for tree in trees], axis, **options)
        for name in names
    }
    return xr.DataTree.from_dict({"/": trees[0].to_dataset().drop_dims("sweep"), **sweeps})


@pytest.fixture(scope="module")
def scans(network):
    trees = [xradar.io.open_odim_datatree(paths[0]).load() for paths in network.volumes[:4]]
    return [tree.drop_nodes(list(tree.children)[3:]) for tree in trees]


@pytest.fixture(scope="module")
def stack(scans, network):
    return stacked(scans, network.times[:4])


@pytest.fixture(scope="module")
def grid(scans):
    return qx.grid_covering(scans[0], 6000)


def calls(network):
    place = {"lat": [40.0, 60.0], "lon": [10.0, 30.0]}
    field = xr.DataArray(np.full((2, 2), 5.0), place).assign_coords(time=network.times[0])
    return {
        "constant": (0.5,),
        "blockage": (network.terrain,),
        "height": (network.terrain,),
        "cloud_type": (field,),
        "cloud_top": ((field * 200).assign_attrs(units="m"),),
        "melting_layer": (2000,),
        "from_variable": ("RHOHV",),
    }


NAMES = [name for name, f in INDICES.items() if f.__module__.startswith("qpe_xr.")]


@pytest.mark.parametrize("name", sorted({*NAMES, "prepare"} - {"average"}))
def test_every_method_is_lazy_and_equals_a_loop(stack, scans, network, name):
    options = {"band": "C"} if name in ("prepare", "attenuation") else {}

    arguments = calls(network).get(name, ())
    if name == "clutter_map":
        arguments = (qx.clutter_map([paths[0] for paths in network.volumes[:2]]),)

    def rate(volume):
        return getattr(volume.qi.distance().qi, name)(*arguments, **options)

    chunked = stack.chunk({DIM: 3})
    with never_computing():
        lazy = rate(chunked)
    rated = lazy.compute()["sweep_1"]
    for number, scan in enumerate(scans):
        for key, expected in rate(scan)["sweep_1"].data_vars.items():
            if key.startswith("qi_") or key in ("DBZH", "RATE"):
                assert lazy["sweep_1"][key].chunks[0] == (3, 1)
                np.testing.assert_allclose(rated[key][number], expected, atol=1e-6, err_msg=key)


@pytest.mark.parametrize("history", [3, "15min"])
def test_average_reads_its_history_from_the_stack(stack, history):
    quality = xr.DataArray([1.0, 0.4, 0.1, 0.7], dims=DIM)
    sweep = stack["sweep_0"].to_dataset(inherit="all_coords")
    sweep["qi_own"] = quality * xr.ones_like(sweep.DBZH)
    averaged = sweep.chunk({DIM: 2}).qi.average(history, of="own").qi_average
    np.testing.assert_allclose(averaged[:, 0, 5], [1, 0.7, 0.5, 0.4], rtol=1e-6)


@pytest.mark.parametrize("chunks", [None, {DIM: 3}])
def test_composite_and_rain_equal_those_of_the_scans(stack, scans, grid, chunks):
    given = stack if chunks is None else stack.chunk(chunks)
    series = qx.composite(given.qi.distance(), grid, "cappi")
    expected = qx.composite([one.qi.distance() for one in scans], grid, "cappi", step="5min")
    rain = qx.rain(given, grid, band="C", interval="10min")
    assert bool(series.chunks) == bool(rain.chunks) == bool(chunks)
    xr.testing.assert_allclose(series.compute(), expected)
    xr.testing.assert_allclose(rain.compute(), qx.rain(scans, grid, band="C", interval="10min"))


@pytest.mark.parametrize("how", ["values", "all"])
def test_an_absent_scan_is_missing_and_not_dry(stack, grid, how):
    sweep = stack["sweep_0"].to_dataset(inherit="all_coords").copy(deep=True)
    sweep.DBZH.encoding["_FillValue"] = 0  # the code for no echo too
    if how == "values":
        sweep.DBZH[0] = np.nan
    else:
        sweep = sweep.isel({DIM: [1, 2, 3]}).reindex({DIM: sweep[DIM]})
    for rated in (sweep, sweep.qi.prepare(band="C"), sweep.chunk({DIM: 2}).qi.clean()):
        seen = qx.composite(rated, grid).DBZH.notnull().any(["y", "x"])
        assert seen.values.tolist() == [False, True, True, True]


def test_several_scan_strategies_in_one_store(scans, network, grid):
    even = stacked(scans[::2], network.times[:4:2])
    odd = stacked(scans[1::2], network.times[1:4:2], ["sweep_0", "sweep_2"])
    odd["sweep_2"] = odd["sweep_2"].isel({DIM: [1]})  # the volume ended early once
    store = xr.DataTree.from_dict({"VCP-12": even, "VCP-35": odd}).qi.distance()
    assert store["VCP-35/sweep_2"].qi_distance.sizes[DIM] == 1
    looped = [scans[0], scans[1].drop_nodes(["sweep_1", "sweep_2"]), scans[2]]
    looped = [one.qi.distance() for one in (*looped, scans[3].drop_nodes("sweep_1"))]
    xr.testing.assert_allclose(qx.composite(store, grid), qx.composite(looped, grid, step="5min"))


def test_our_own_volumes_stack_too_and_keep_their_times(network, grid):
    own = [qx.open_volume(paths[0]) for paths in network.volumes[:2]]
    own[1]["sweep_0"] = (
        own[1]["sweep_0"].to_dataset().assign_coords(azimuth=lambda s: s.azimuth + 0.3)
    )
    stack = stacked(own, network.times[:2], ["sweep_0"], "volume_time").qi.similarity()
    expected = qx.composite(own[1]["sweep_0"].to_dataset().qi.similarity(), grid)
    xr.testing.assert_allclose(qx.composite(stack, grid).isel(time=1), expected)
    assert qx.composite(stack.isel(volume_time=1), grid).time == network.times[1]


@pytest.mark.parametrize("write", [qx.to_netcdf, qx.to_zarr])
def test_a_stack_is_written_and_read_back(stack, grid, tmp_path, write):
    rated = stack.chunk({DIM: 3}).qi.distance()
    path = write(rated, tmp_path / ("a.zarr" if write is qx.to_zarr else "a.nc"))
    with xr.open_datatree(path, chunks={}) as back:
        assert back.attrs["qpe_xr_format_version"] == 1
        xr.testing.assert_allclose(qx.composite(back, grid), qx.composite(rated, grid))


def test_a_cluster_takes_a_store_to_rain_and_to_files(stack, grid, tmp_path):
    stack.to_zarr(tmp_path / "a.zarr", consolidated=False)
    expected = qx.rain(stack, grid, band="C")
    with Client(n_workers=1, threads_per_worker=2, dashboard_address=":0"):
        store = xr.open_datatree(tmp_path / "a.zarr", engine="zarr", consolidated=False, chunks={})
        xr.testing.assert_allclose(qx.rain(store, grid, band="C").compute(), expected)
        with xr.open_datatree(qx.to_netcdf(store.qi.constant(0.5), tmp_path / "a.nc")) as back:
            assert (back["sweep_0"].qi_constant == 0.5).all()
