"""Bundles and URLs give the right bytes, or an error that tells why not."""

import bz2
import gzip
import io
import lzma
import tarfile
import threading
import time
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import small_archive as archive

import qpe_xr as qx
from qpe_xr import batch
from qpe_xr._io.transport import remote, without_secrets

SECRET = "hunter22secret"


def tar(**members):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w", format=tarfile.USTAR_FORMAT) as bundle:
        for name, content in members.items():
            member = tarfile.TarInfo(name.replace("_", "."))
            member.size = len(content)
            bundle.addfile(member, io.BytesIO(content))
    return packed.getvalue()


def radars(paths):
    return sorted(volume.attrs["radar"] for volume in qx.open_volumes(paths))


@pytest.fixture
def scans(tmp_path):
    return {name: archive.write_scan(tmp_path, name, 5).read_bytes() for name in archive.SITES}


@pytest.fixture
def web(tmp_path, monkeypatch):
    """``web.pages`` holds bytes, a status, "stall", or a list of those. It tells no version."""

    class Handler(BaseHTTPRequestHandler):
        def log_message(self, *_):
            pass

        def do_GET(self):
            page = web.pages.get(self.path) or web.pages.get(self.path.partition("?")[0], 404)
            page = (page.pop(0) if page[1:] else page[0]) if isinstance(page, list) else page
            self.send_response(page if isinstance(page, int) else 200)
            self.send_header("Content-Length", 0 if isinstance(page, int) else len(page))
            self.end_headers()
            if self.command == "GET" and not isinstance(page, int):
                time.sleep(1) if page == "stall" else self.wfile.write(page)

        do_HEAD = do_GET

    web = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    web.pages, web.url = {}, f"http://me:{SECRET}@127.0.0.1:{web.server_port}"
    threading.Thread(target=web.serve_forever, args=[0.02], daemon=True).start()
    monkeypatch.setattr(remote, "RETRY_SECONDS", (0, 0))
    with qx.set_options(cache_dir=tmp_path / "cache"):
        yield web
    web.shutdown()
    web.server_close()


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_every_stream_is_read_and_every_checksum_checked(scans, packer):
    plain = tar(west=scans["west"], look_png=b"picture") + tar(east=scans["east"])
    packed = packer.compress(plain[:5000]) + packer.compress(plain[5000:])
    assert radars(io.BytesIO(packed)) == ["east", "west"]
    for damaged in (packed[:-20], packed[:-6] + bytes([packed[-6] ^ 1]) + packed[-5:]):
        with pytest.raises(qx.InputError, match="damaged"):
            radars(io.BytesIO(damaged))


def test_a_damaged_header_does_not_end_a_tar_in_silence(scans, tmp_path):
    content = tar(**scans)
    (tmp_path / "a.tar").write_bytes(content.replace(b"east\0\0\0\0\0\0", b"easy\0\0\0\0\0\0"))
    with pytest.raises(qx.InputError, match="damaged"):
        radars(tmp_path / "a.tar")


def test_sources_of_one_name_stay_apart(scans, web, tmp_path):
    files = [io.BytesIO(content) for content in scans.values()]
    files[0].name = files[1].name = "latest.h5"
    assert radars(files) == ["east", "west"]
    web.pages = {f"/get?radar={name}": content for name, content in scans.items()}
    config = archive.settings(tmp_path, radars={"files": [web.url + page for page in web.pages]})
    assert batch.run(config, 0).radars == ["east", "west"]
    assert batch.run(config, 0).written == []
    web.pages["/get?radar=west"] = archive.write_scan(tmp_path, "west", 5, 40).read_bytes()
    assert len(batch.run(config, 0).written) == 1


def test_a_bundle_without_a_version_is_not_stale(scans, web):
    for name, content in scans.items():
        web.pages["/latest.tar"] = tar(scan=content)
        assert radars(f"{web.url}/latest.tar") == [name]


def test_failures_are_told_apart_and_tried_again(scans, web, monkeypatch):
    causes = {401: "password", 404: "no such file", 429: "rate", 503: "fault", "stall": "stalled"}
    monkeypatch.setattr(remote, "STALLED_SECONDS", 0.5)
    for page, cause in causes.items():
        web.pages = {"/a.h5": page, "/": page}
        for name in ("a.h5", "*.h5")[: 1 + (page != "stall")]:
            with pytest.raises(qx.InputError, match=cause):
                radars(f"{web.url}/{name}")
    monkeypatch.setattr(remote, "STALLED_SECONDS", 60)
    web.pages["/a.h5"] = [503, 503, scans["west"]]
    assert radars(f"{web.url}/a.h5") == ["west"]


def test_chained_urls(scans, web, tmp_path):
    with zipfile.ZipFile(tmp_path / "day.zip", "w") as bundle:
        for name, content in scans.items():
            bundle.writestr(f"in/{name}.h5", content)
    assert radars(f"zip://in/*.h5::{(tmp_path / 'day.zip').as_uri()}") == ["east", "west"]
    web.pages["/a.h5"] = scans["west"]
    assert radars(f"simplecache::{web.url}/a.h5") == ["west"]


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("see ftp://me:p/w@host/a.h5?sig=1&b=2: gone", "see ftp://host/a.h5: gone"),
        ("/data/http:/me:pw@host/a.csv", "/data/http:/host/a.csv"),
        ("zip://a.h5::https://me:p@w@host:80/a@b.zip", "zip://a.h5::https://host:80/a@b.zip"),
        ("C:/radar/a?.h5, or x@y?", "C:/radar/a?.h5, or x@y?"),
    ],
)
def test_what_is_secret(text, shown):
    assert without_secrets(text) == shown


def test_no_secret_reaches_a_file_or_a_message(web, tmp_path):
    root = tmp_path / "a b#c?d"
    root.mkdir()
    scans = [archive.write_scan(root, "west", minutes) for minutes in (5, 10)]
    archive.write_gauges(root, [10])
    archive.write_field(root, [10])
    files = [*scans, root / "gauges.csv", root / "field.nc"]
    web.pages = {f"/{path.name}": path.read_bytes() for path in files}
    *radar, gauges, field = (f"{web.url}{page}?token={SECRET}" for page in web.pages)
    rain = {"gauges": {"path": gauges, "stations": gauges}, "fields": {"model": {"files": field}}}
    config = archive.settings(root, rain=rain, radars={"files": radar})
    said = [str(batch.run(config, 0)), str(batch.plan(config))]
    assert batch.open_output(config, "precipitation").attrs["gauges"] == 3
    qx.report.write_report(config, root / "out/report.html")
    for call in (qx.open_terrain, qx.open_gauges, qx.open_field, qx.open_links, batch.load_config):
        with pytest.raises(qx.InputError) as refusal:
            call(f"{web.url}/none?token={SECRET}")
        said.append(str(refusal.value))
    written = [path.read_bytes() for path in root.glob("out/**/*") if path.is_file()]
    assert SECRET not in " ".join(said) and not any(SECRET.encode() in one for one in written)
