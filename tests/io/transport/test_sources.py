"""Bundles, URLs and open files give what loose files give."""

import gzip
import io
import tarfile
import zipfile

import fsspec
import pytest
import xarray as xr
from moto.server import ThreadedMotoServer
from small_archive import assert_same_archive, contents, settings, write_scan

import qpe_xr as qx
from qpe_xr import batch
from qpe_xr._io.transport import bundles, limits

SECRET = "a-secret-key-0123"


def pack(path, files):
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as bundle:
            for file in files:
                bundle.write(file, f"day/{file.name}")
    else:
        with tarfile.open(path, "w:" + path.name.partition(".tar")[2].lstrip(".")) as bundle:
            for file in files:
                bundle.add(file, f"../{file.name}")
    return path


@pytest.fixture
def scans(tmp_path):
    return [
        write_scan(tmp_path, radar, minutes) for radar in ("east", "west") for minutes in (5, 10)
    ]


@pytest.fixture
def bucket():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    options = {
        "key": "test",
        "secret": SECRET,
        "endpoint_url": "http://{}:{}".format(*server.get_host_and_port()),
    }
    system = fsspec.filesystem("s3", **options)
    system.mkdir("radar")
    yield system, options
    system.rm("radar", recursive=True)
    server.stop()


def run_from(root, files, out, **radars):
    return batch.run(settings(root, out, radars={"files": files, **radars}), 0)


@pytest.mark.parametrize("name", ["a.tar", "a.tar.gz", "a.tar.bz2", "a.tar.xz", "a.zip"])
def test_a_bundle_gives_all_its_volumes(tmp_path, scans, name):
    for ours, loose in zip(
        qx.open_volumes(pack(tmp_path / name, scans), engine="direct"),
        qx.open_volumes(scans, engine="direct"),
        strict=True,
    ):
        xr.testing.assert_identical(ours, loose)
    with pytest.raises(qx.InputError, match="open_volumes"):
        qx.open_volume(tmp_path / name)
    assert not list(tmp_path.parent.glob("*.h5"))


def test_open_files(tmp_path, scans):
    expected = qx.open_volume(scans[0])
    for content in (
        scans[0].read_bytes(),
        gzip.compress(scans[0].read_bytes()),
        pack(tmp_path / "a.zip", scans[:1]).read_bytes(),
    ):
        xr.testing.assert_identical(qx.open_volume(io.BytesIO(content)), expected)
    with pytest.raises(qx.InputError, match="'rb'"):
        qx.open_volume(io.StringIO("text"))


def test_a_compressed_bundle_is_unpacked_once_and_only_new_members_count(
    tmp_path, scans, monkeypatch
):
    copies, copy = [], bundles._copy
    monkeypatch.setattr(bundles, "_copy", lambda *arguments: copies.append(1) or copy(*arguments))
    path = pack(tmp_path / "a.tar.gz", scans)
    assert len(run_from(tmp_path, path, "out").written) == 2
    assert run_from(tmp_path, path, "out").written == [] and len(copies) == 1
    pack(path, [*scans, write_scan(tmp_path, "east", 15)])
    assert [p.name for p in run_from(tmp_path, path, "out").written] == ["ppi_20240601T001500.nc"]


@pytest.mark.parametrize("name", ["a.tar.gz", "a.zip"])
def test_the_size_limit_holds_for_members(tmp_path, scans, monkeypatch, name):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 5000)
    with pytest.raises(qx.InputError, match="east.*limit of 5,000 bytes"):
        qx.open_volumes(pack(tmp_path / name, scans))


def test_a_web_server_that_changes_and_fails(tmp_path, scans, server):
    url = server.url.replace("//", f"//user:{SECRET}@") + "/*.h5"
    for scan in scans:
        (server.root / scan.name).write_bytes(scan.read_bytes())
    assert len(run_from(tmp_path, url, "web").written) == 2
    (server.root / scans[0].name).write_bytes(
        write_scan(tmp_path, "east", 5, 40, sweeps=2).read_bytes()
    )
    assert len(run_from(tmp_path, url, "web").written) == 1
    server.root.rename(tmp_path / "away")
    summary = run_from(tmp_path, url, "web")
    assert summary.skipped and len(summary.kept) == 2 and SECRET not in str(summary)
    assert not any(
        SECRET.encode() in content for content in contents(tmp_path / "web", "**/[!.]*.*").values()
    )
    batch.run(settings(tmp_path), 0)
    assert_same_archive(tmp_path / "out", tmp_path / "web", ["ppi"])
    with pytest.raises(qx.InputError, match="no such file") as refusal:
        qx.open_volume(f"{server.url}/none.h5?token={SECRET}")
    assert SECRET not in str(refusal.value)


def test_proetzel_is_the_same_from_every_source(data, tmp_path, server, bucket):
    scans, (system, options) = sorted(data.glob("proetzel-2018/scans/*0712T03*")), bucket
    for scan in scans:
        (server.root / scan.name).write_bytes(scan.read_bytes())
        system.put_file(scan, f"radar/scans/{scan.name}")
    system.put_file(pack(tmp_path / "a.tar.gz", scans), "radar/a.tar.gz")
    sources = [
        scans,
        tmp_path / "a.tar.gz",
        pack(tmp_path / "a.zip", scans),
        f"{server.url}/*.h5",
        "s3://radar/scans/*.h5",
        "s3://radar/a.tar.gz",
    ]
    for number, files in enumerate(sources):
        radars = {"files": files, "storage_options": options if "s3" in str(files)[:2] else None}
        summary = batch.run(
            settings(tmp_path, f"out{number}", radars=radars, grid={"resolution": 4000}), 0
        )
        assert len(summary.written) == 12 and not summary.skipped
        assert_same_archive(tmp_path / "out0", summary.directory, ["ppi"])
        assert not any(
            SECRET.encode() in one for one in contents(summary.directory, "**/[!.]*.*").values()
        )
    system.put_file(scans[0], f"radar/scans/{scans[1].name}")
    config = settings(
        tmp_path,
        "out4",
        radars={"files": sources[4], "storage_options": options},
        grid={"resolution": 4000},
    )
    assert len(batch.plan(config).kept) == 1
