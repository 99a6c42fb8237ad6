import gzip
import os
import sys
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest
import xarray as xr
from synthetic import DRY, NOON, write_odim

import qpe_xr as qx

CODING = "dataset1/data1/what/"


@pytest.fixture
def read(tmp_path):
    """The lowest sweep of a small ODIM file, the same through both engines."""

    def first_sweep(counts=None, changes=None):
        path = write_odim(tmp_path / "v.h5", counts, changes=changes)
        direct, usual = (qx.open_volume(path, engine=engine) for engine in ("direct", "xradar"))
        xr.testing.assert_identical(direct, usual)
        return usual["sweep_0"].to_dataset()

    return first_sweep


@pytest.mark.parametrize(
    ("dtype", "counts", "coding"),
    [
        ("u1", [0, 255, 104], {}),
        ("u1", [255, 0, 120], {"nodata": 0.0, "undetect": 255.0, "offset": -40.0}),
        (
            ">u2",
            [1, 65535, 34768],
            {"gain": 0.01, "offset": -327.68, "nodata": 65535.0, "undetect": 1.0},
        ),
        (
            "i2",
            [-32767, -32768, 200],
            {"gain": 0.1, "offset": 0.0, "nodata": -32768.0, "undetect": -32767.0},
        ),
        (
            "f4",
            [-888.8, -999.9, 20],
            {"gain": 1.0, "offset": 0.0, "nodata": -999.9, "undetect": -888.8},
        ),
    ],
)
def test_dry_and_missing_stay_apart(read, dtype, counts, coding):
    scan = read(np.tile(counts, (36, 1)).astype(dtype), {CODING + k: v for k, v in coding.items()})
    np.testing.assert_allclose(scan.DBZH[0], [DRY, np.nan, 20], atol=1e-4)
    assert scan.DBZH.undetect == DRY


def test_attributes_are_inherited(read):
    changes = {CODING + "gain": None, "dataset1/what/gain": 0.25, "how/beamwidth": 0.9}
    scan = read(changes=changes)
    assert (scan.DBZH == -6).all()
    assert (scan.radar, scan.beam_width, scan.latitude) == ("xxtest", 0.9, 50)


@pytest.mark.parametrize(("version", "rstart"), [("V2_2", 2.0), ("V2_4", 2000.0)])
def test_rstart_changes_unit_in_version_2_4(read, version, rstart):
    scan = read(changes={"Conventions": f"ODIM_H5/{version}", "dataset1/where/rstart": rstart})
    assert scan.range[0] == 2500


def test_ray_angles_and_times(read):
    scan = read(changes={"dataset1/where/a1gate": 9})
    assert scan.azimuth[9] == 95 and scan.time[9] == NOON + np.timedelta64(500, "ms")
    starts = np.arange(36) * 10.0 - 5
    measured = {"dataset1/how/startazA": starts % 360, "dataset1/how/stopazA": starts + 10}
    np.testing.assert_allclose(read(changes=measured).azimuth, np.arange(36) * 10)


def test_files_of_sweeps_and_moments_are_joined_whatever_their_names(tmp_path):
    write_odim(tmp_path / "a.nc", elevations=[2.0])
    write_odim(tmp_path / "c", quantity="RHOHV")
    plain = write_odim(tmp_path / "b.gz")
    plain.write_bytes(gzip.compress(plain.read_bytes()))
    volume = qx.open_volume(tmp_path / "*")
    assert volume.sweep_fixed_angle.values.tolist() == [0.5, 2]
    assert "RHOHV" in volume["sweep_0"] and "RHOHV" not in volume["sweep_1"]
    assert "RHOHV" not in qx.open_volume(tmp_path / "*", moments=[])["sweep_0"]


def test_unfiltered_reflectivity_comes_with_a_warning(tmp_path):
    path = write_odim(tmp_path / "v.h5", quantity="TH")
    with pytest.warns(qx.DataWarning, match="unfiltered"):
        assert qx.open_volume(path)["sweep_0"].DBZH.max() == 20
    assert qx.open_volume(path, reflectivity="TH")["sweep_0"].DBZH.source_moment == "TH"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"what/object": "COMP"}, "composite"),
        ({"what/object": "ELEV"}, "RHI"),
        ({CODING + "quantity": "VRADH"}, "only VRADH"),
        ({"dataset1/where/nbins": 10**9}, "limits"),
        ({"dataset1/where/rscale": 1e9}, "limit"),
        ({"where/lat": None}, "no position"),
        ({"where/lat": 500.0}, "not on Earth"),
    ],
)
def test_unusable_odim_is_named(tmp_path, changes, cause):
    with pytest.raises(qx.InputError, match=f"v.h5.*{cause}"):
        qx.open_volume(write_odim(tmp_path / "v.h5", changes=changes))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda b: b"", "empty"),
        (lambda b: b[: len(b) // 2], "truncated"),
        (lambda b: b"id,x\n" * 50, "not a radar"),
    ],
)
def test_damaged_and_foreign_files_are_named(tmp_path, content, cause):
    path = write_odim(tmp_path / "v.h5")
    path.write_bytes(content(path.read_bytes()))
    with pytest.raises(qx.InputError, match=f"v.h5.*{cause}"):
        qx.open_volume(path)


def test_a_huge_unwritten_array_takes_no_memory(tmp_path):
    path = write_odim(
        tmp_path / "v.h5", changes={"dataset1/where/nrays": None, "dataset1/where/nbins": None}
    )
    with h5py.File(path, "r+") as file:
        del file["dataset1/data1/data"]
        file.create_dataset("dataset1/data1/data", (10**6, 10**6), "u1", chunks=(10, 10))
    with pytest.raises(qx.InputError, match="limits"):
        qx.open_volume(path)


def test_a_thousand_opens_leave_no_file_open(tmp_path):
    import psutil

    path = write_odim(tmp_path / "v.h5")
    for number in range(1000):
        qx.open_volume(path, engine="direct" if number % 10 else "xradar")
    assert not [file for file in psutil.Process().open_files() if os.fspath(tmp_path) in file.path]


def test_a_saved_volume_keeps_its_indices(tmp_path, network, volumes):
    rated = volumes[0].qi.distance().qi.blockage(network.terrain, correct=True)
    path = qx.to_netcdf(rated, tmp_path / "volume.nc")
    xr.testing.assert_equal(qx.open_volume(path), rated)
    again = qx.open_volume(path).qi.blockage(network.terrain, correct=True)
    xr.testing.assert_equal(again["sweep_0"].DBZH, rated["sweep_0"].DBZH)
    with h5py.File(path) as file:
        np.testing.assert_array_equal(file["sweep_0/qi_blockage"], rated["sweep_0"].qi_blockage)


def test_a_truncated_file_tells_how_long_it_should_be(network, tmp_path):
    content = network.volumes[0][0].read_bytes()
    (tmp_path / "cut.h5").write_bytes(content[:5000])
    with pytest.raises(qx.InputError, match=f"truncated.*{len(content)}"):
        qx.open_volume(tmp_path / "cut.h5")


def test_threads_read_and_write_at_once(network, tmp_path):
    paths = [paths[0] for paths in network.volumes]
    expected = [qx.open_volume(path, engine="direct")["sweep_0"].DBZH for path in paths]
    product = qx.composite(
        qx.open_volume(paths[0]), qx.grid_covering(qx.open_volume(paths[0]), 4e3)
    )

    def work(number):
        if number % 6 == 0:
            qx.to_netcdf(product, tmp_path / f"{number}.nc")
        return qx.open_volume(paths[number % 6], engine="direct")["sweep_0"].DBZH

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(6) as pool:
            found = list(pool.map(work, range(60)))
    finally:
        sys.setswitchinterval(interval)
    assert all(one.equals(other) for one, other in zip(found, expected * 10, strict=True))
    assert all(xr.load_dataset(path).equals(product) for path in tmp_path.glob("*.nc"))
