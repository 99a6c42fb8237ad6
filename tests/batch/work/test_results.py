"""The batch run gives what the accessors give."""

import h5py
import numpy as np
import pytest
import xarray as xr
from synthetic import never_computing

import qpe_xr as qx
from qpe_xr import batch

ALL_INDICES = """
cloud_type = { ct = "satellite/*_CT_*" }
cloud_top = { ctth = "satellite/*_CTTH_*" }
average = { history = "15min" }
time = {}
height = {}
melting_layer = { freezing_level = 2800 }
[products]
pp = {}
"""
RAIN = """
[precipitation]
input = "cappi"
gauges = "gauges.csv"
interval = "10min"
sums = ["30min"]
"""


def assert_same(stored, expected, **tolerances):
    for name in expected.data_vars:
        np.testing.assert_allclose(stored[name], expected[name], **({"rtol": 0} | tolerances))
    np.testing.assert_array_equal(stored.time, expected.time)


def rated(paths, network):
    volumes = qx.open_volumes(paths, engine="direct")
    return [
        v.qi.distance().qi.similarity().qi.blockage(network.terrain, correct=True) for v in volumes
    ]


@pytest.mark.parametrize(("workers", "chunk"), [(0, 1), (1, 4), (2, None)])
def test_the_whole_chain_for_any_workers_and_chunks(config, edit, network, workers, chunk):
    edit("[output]", f"{RAIN}[output]")
    summary = batch.run(config, workers, chunk=chunk)
    assert len(summary.written) == 6 + 6 + 3 + 1 + 1 and not summary.skipped
    volumes = [volume for paths in network.volumes for volume in rated(paths, network)]
    grid = qx.grid_covering(volumes, 6000)
    cappi = qx.composite(volumes, grid, "cappi", pseudo=True, step="5min")
    assert_same(batch.open_output(config, "cappi"), cappi)
    with xr.open_mfdataset(sorted(config.parent.glob("out/cmax/*.nc"))) as cmax:
        assert_same(cmax, qx.composite(volumes, grid, "cmax", step="5min"))
    rain = qx.estimate(cappi, qx.open_gauges(network.gauges))
    assert_same(batch.open_output(config.parent / "out", "precipitation"), rain, rtol=5e-4)
    assert_same(batch.open_output(config, "sums_30min"), rain.qprec.accumulate("30min"), rtol=5e-4)
    assert batch.run(config, workers).written == []


def test_clouds_are_matched_and_average_crosses_chunks(config, edit, network):
    edit("[products]\n", ALL_INDICES)
    edit("radar/*.h5", "radar/simnorth*")
    edit('step = "5min"', 'step = "5min"\nstart = 2024-06-01T00:20:00')
    batch.run(config, 0, chunk=2)
    history, expected = [], []
    for paths, cloud in zip(network.volumes, [0, 1, 1, 1, 2, 2], strict=True):
        (volume,) = rated(paths[2], network)
        history.append(
            volume.qi.cloud_type(network.cloud_type[cloud]).qi.cloud_top(network.cloud_top[cloud])
        )
        volume = history[-1].qi.average(history[-3:]).qi.time().qi.height(network.terrain)
        expected.append(volume.qi.melting_layer(2800))
    expected = qx.composite(expected[3:], qx.grid_covering(volume, 6000), "pp", step="5min")
    assert_same(batch.open_output(config, "pp"), expected)
    with never_computing():
        lazy = batch.lazy_products(config, "pp", chunk=2)
    assert_same(lazy.compute(), expected)


def test_a_slot_without_a_cloud_product_says_so(config, edit):
    edit(
        "[products]",
        'cloud_type = { ct = "satellite/*_CT_*T000000Z.nc", max_age = "20min" }\n[products]',
    )
    assert "no cloud_type product" in str(batch.run(config, 0))
    first, *_, last = sorted(config.parent.glob("out/cmax/*.nc"))
    assert "indices_without_input" not in xr.load_dataset(first).attrs
    assert "cloud_type" in xr.load_dataset(last).indices_without_input


def test_absent_late_duplicated_and_changed_radars(config, network):
    radar = config.parent / "radar"
    files = [[radar / path.name for path in paths] for paths in network.volumes]
    files[0][0].unlink()
    with h5py.File(files[1][0], "r+") as late, h5py.File(files[3][0], "r+") as changed:
        late["what"].attrs["time"] = np.bytes_("001330")
        del changed["dataset6"]
        changed["dataset2/where"].attrs["elangle"] = 1.5
    (radar / "copy.h5").write_bytes(files[2][0].read_bytes())
    files[4][0] = files[4][0].rename(radar / "19990101T0000.h5")
    assert not batch.run(config, 0).skipped
    volumes = [v for paths in files for v in rated([p for p in paths if p.exists()], network)]
    stored = batch.open_output(config, "cmax")
    assert_same(stored, qx.composite(volumes, stored, step="5min"))


def test_the_papers_method_and_a_stored_calibration(config, edit):
    edit("[output]", f'{RAIN}method = "paper"\nmotion = true\n[output]')
    batch.run(config, 0)
    (path,) = config.parent.glob("out/calibration/*.nc")
    cappi, calibration = batch.open_output(config, "cappi").compute(), xr.load_dataset(path)
    expected = qx.convert(cappi, calibration).qprec.accumulate("10min", motion=True)
    assert_same(batch.open_output(config, "precipitation"), expected, rtol=1e-5)
    path.rename(config.parent / "kept.nc")
    edit('gauges = "gauges.csv"', 'calibration = "kept.nc"')
    edit('method = "paper"\nmotion = true\n', "")
    batch.run(config, 0, overwrite=True)
    expected = qx.estimate(cappi, calibration=calibration, interval="10min")
    assert_same(batch.open_output(config, "precipitation"), expected, rtol=1e-5)


def test_each_refit_period_makes_its_own_intervals(config, edit):
    edit("[output]", f'{RAIN}refit = "20min"\n[output]')
    written = [path for path in batch.run(config, 0).written if path.parent.name == "precipitation"]
    assert sorted(path.stem[-6:] for path in written) == ["001000", "002000", "003000"]


def test_proetzel_from_polar_scans_to_hourly_rain(data, tmp_path):
    folder = data / "proetzel-2018"
    points = qx.open_gauges(folder / "rw_points.csv")
    known, hidden = points.isel(id=slice(0, None, 2)), points.isel(id=slice(1, None, 2))
    settings = {
        "radars": {"files": folder / "scans/*.h5"},
        "grid": {"resolution": 2000},
        "quality": {"distance": {}, "similarity": {}},
        "products": {"ppi": {}},
        "precipitation": {
            "input": "ppi",
            "gauges": qx.to_netcdf(known, tmp_path / "g.nc"),
            "sums": "24h",
        },
        "output": {"directory": tmp_path / "out"},
    }
    batch.run(settings, 2)
    volumes = [
        qx.open_volume(p, engine="direct").qi.distance().qi.similarity()
        for p in folder.glob("scans/*.h5")
    ]
    scans = qx.composite(volumes, qx.grid_covering(volumes[0], 2000), "ppi", step="5min")
    assert_same(batch.open_output(settings, "ppi"), scans)
    rain = batch.open_output(settings, "precipitation").compute()
    expected = qx.estimate(scans, known)
    assert_same(rain, expected.drop_vars("rate_std"), rtol=1e-3, atol=1e-3)
    # Given rain, the deviation is a ratio of two rounded numbers where rain is very unlikely.
    assert_same(rain, expected[["rate_std"]], rtol=1e-2, atol=1e-3)
    paper = qx.convert(scans, qx.calibrate(scans, known)).qprec.accumulate("1h", "50min")
    for name, result in (("estimate", rain), ("paper", paper)):
        scores = qx.verification.scores(result, hidden)
        print(f"{name}: r = {scores.r:.3f}, ratio of sums {scores.ratio:.3f}")
        assert scores.r >= 0.88 and 0.9 <= scores.ratio <= 1.1
