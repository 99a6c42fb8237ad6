"""Radar files that are cut short, in chunks, with odd clocks, or that claim too much."""

import shutil
import tarfile
import zlib

import h5py
import netCDF4
import numpy as np
import pytest
import small_archive as archive

import qpe_xr as qx
from qpe_xr import batch
from qpe_xr._core import rays
from qpe_xr._io import hdf5
from qpe_xr._io.radar import radar_files_among
from qpe_xr._io.transport import InputFile

NOON = np.datetime64("2024-06-01T12:00", "ns")
TURN = NOON + np.arange(360) * np.timedelta64(50, "ms")


def test_nexrad_chunks_open_as_a_list_a_folder_and_a_tar(data, tmp_path):
    chunks = sorted(data.glob("nexrad-chunks/2026*"))
    (tmp_path / "whole").write_bytes(b"".join(one.read_bytes() for one in chunks))
    whole = qx.open_volume(tmp_path / "whole")
    assert float(whole["altitude"]) == pytest.approx(227, abs=5)  # Py-ART's list of stations
    with tarfile.open(tmp_path / "a.tgz", "w:gz") as bundle:
        bundle.add(chunks[0].parent, "TORD")
    for number, source in enumerate([chunks[::-1], chunks[0].parent, tmp_path / "a.tgz"]):
        assert qx.open_volume(source).identical(whole)
        config = archive.settings(tmp_path, f"{number}", radars={"files": source})
        summary = batch.run(config | {"grid": {"resolution": 8000}}, 0)
        assert len(summary.written) == 1 and not summary.skipped
    with pytest.warns(qx.DataWarning, match="stops early"):
        early = qx.open_volume(chunks[:9])
    assert [sweep.sizes["azimuth"] for sweep in early.children.values()] == [360, 360]
    with pytest.raises(qx.InputError, match="001-S"):
        qx.open_volume(chunks[1:])


def test_a_nexrad_file_that_is_cut_anywhere_keeps_its_whole_sweeps(data, tmp_path):
    source = data / "formats/KLBB20160601_150025_V06"
    (tmp_path / "cut").write_bytes(source.read_bytes()[: source.stat().st_size // 3])
    with pytest.warns(qx.DataWarning, match="stops early"):
        cut = qx.open_volume(tmp_path / "cut")
    assert cut["sweep_0"]["DBZH"].equals(qx.open_volume(source)["sweep_0"]["DBZH"])
    assert {sweep.sizes["azimuth"] for sweep in cut.children.values()} == {720}


@pytest.mark.parametrize("minutes", [-50, 10, 100_000])
def test_one_odd_ray_neither_misdates_nor_costs_a_sweep(minutes):
    times = TURN.copy()
    times[7] += np.timedelta64(minutes, "m")
    with pytest.warns(qx.DataWarning, match="no credible time"):
        assert np.ptp(rays.true_times(times)) == np.ptp(TURN)
    assert rays.turns(np.arange(60.0), np.r_[89.0, np.full(59, 0.5)])


def test_a_sweep_with_a_wrong_clock_takes_its_volume_s_time(data, tmp_path):
    path = shutil.copyfile(data / "belgium-2019/bejab.pvol.hdf", tmp_path / "a.h5")
    with h5py.File(path, "r+") as file:
        for edge in ("start", "end"):
            file["dataset2/what"].attrs[f"{edge}date"] = np.bytes_("19820101")
    with pytest.warns(qx.DataWarning, match="no credible time"):
        volume = qx.open_volume(path)
    assert volume["time_coverage_start"].item().startswith("2019-06-06")


def test_a_gamic_clock_of_garbage_is_not_believed(data, tmp_path):
    path = shutil.copyfile(data / "formats/2014-08-10--182000.ppi.mvol", tmp_path / "a.mvol")
    with h5py.File(path, "r+") as file:
        header = file["scan0/ray_header"][()]
        header["timestamp"] //= 3
        file["scan0/ray_header"][...] = header
    with pytest.warns(qx.DataWarning, match="clock"):
        assert qx.open_volume(path)["time_coverage_start"].item().startswith("2014-08-10T18")


def test_pictures_and_listings_are_passed_over(tmp_path):
    folder = archive.write_scan(tmp_path, "west", 5).parent
    for name in ("look.PNG", "index.html", "MD5SUMS", ".hidden"):
        (folder / name).write_text("no radar")
    assert qx.open_volume(folder).attrs["radar"] == "west"
    assert not batch.run(archive.settings(tmp_path, radars={"files": folder}), 0).skipped
    with pytest.raises(qx.InputError, match="not a radar file"):
        qx.open_volume(folder / "look.PNG")


def test_unusual_hdf5_goes_to_the_library_and_a_false_size_is_refused(tmp_path):
    values = np.arange(6, dtype="u2").reshape(2, 3)
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=8192) as file:
        kind = h5py.h5t.STD_U16LE.copy()
        kind.set_precision(12)
        kind.set_offset(4)
        odd = file.create_dataset("odd", (2, 3), h5py.Datatype(kind), compression="gzip")
        odd[...] = values
        np.testing.assert_array_equal(hdf5.read_array(odd.id), values)
        for name, shape in {"one": (99, 99), "several": (198, 99)}.items():
            bomb = file.create_dataset(name, shape, "u2", chunks=(99, 99), compression="gzip")
            bomb.id.write_direct_chunk((0, 0), zlib.compress(bytes(200_000), 0))
            with pytest.raises(qx.InputError, match="does not unpack to the size"):
                hdf5.read_array(bomb.id)
    assert hdf5.is_hdf5((tmp_path / "a.h5").read_bytes())


@pytest.mark.parametrize("shape", [(1, 2 * 10**9, 2), (40_000, 1000, 1000), (1, 300, 1000, 1000)])
@pytest.mark.parametrize(
    "reader", [qx.open_field, qx.open_gauges, qx.open_links, qx.open_cloud_product]
)
def test_a_small_file_that_claims_a_huge_array_is_refused(tmp_path, reader, shape):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        dims = ["time", "z", "y", "x"][: len(shape)]
        for dim, size in zip(dims, shape, strict=True):
            file.createDimension(dim, size)
            file.createVariable(dim, "f8", [dim], chunksizes=[1])
        file.createVariable("rain_rate", "f4", dims, chunksizes=[1] * len(dims))
    with pytest.raises(qx.InputError, match="over the limit"):
        reader(tmp_path / "a.nc")


def test_chunks_behind_signed_urls_are_one_volume():
    urls = [f"https://host.invalid/20240601-120000-{end}?sig={end}" for end in ("001-S", "002-I")]
    (volume,) = radar_files_among(map(InputFile, urls))
    assert [piece.location for piece in (volume, *volume.rest)] == urls
