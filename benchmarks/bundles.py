"""The scans of proetzel-2018 from loose files, bundles, HTTP and S3: the time, and the products.

Both servers run on this machine's loopback address.
"""

import logging
import os
import shutil
import tempfile
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import fsspec
import xarray as xr
from moto.server import ThreadedMotoServer
from workload import data, run

import qpe_xr as qx

ROUNDS = 3  # a machine's speed drifts, so the sources take turns, and each one's best time counts


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@contextmanager
def over_http(folder):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield {"files": f"http://127.0.0.1:{server.server_port}/*.h5"}
        server.shutdown()


@contextmanager
def in_a_bucket(folder):
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    address = "http://{}:{}".format(*server.get_host_and_port())
    options = {"key": "test", "secret": "test", "endpoint_url": address}
    system = fsspec.filesystem("s3", **options)
    system.mkdir("radar")
    for path in folder.glob("*.h5"):
        system.put_file(path, f"radar/{path.name}")
    yield {"files": "s3://radar/*.h5", "storage_options": options}
    server.stop()


def compare(sources, scratch):
    seconds = {kind: [] for kind in sources}
    for _ in range(ROUNDS):
        for kind, radars in sources.items():
            shutil.rmtree(scratch / "cache" / "bundles", ignore_errors=True)
            settings = {
                "radars": radars,
                "grid": {"resolution": 2000},
                "quality": {"distance": {}},
                "products": {"ppi": {}},
                "output": {"directory": str(scratch / kind)},
            }
            seconds[kind].append(run(settings, 0)[0])
    loose = qx.batch.open_output(scratch / "loose", "ppi").load()
    for kind, times in seconds.items():
        xr.testing.assert_identical(qx.batch.open_output(scratch / kind, "ppi").load(), loose)
        ratio = min(times) / min(seconds["loose"])
        print(f"{kind}: {min(times):.1f} s, {ratio:.2f} of loose; {loose.time.size} identical maps")


def main(scratch):
    os.environ["QPE_XR_CACHE"] = str(scratch / "cache")
    (folder,) = data("proetzel-2018/scans")
    sources = {"loose": {"files": f"{folder}/*.h5"}}
    for kind in ("gztar", "zip"):
        sources[kind] = {"files": shutil.make_archive(scratch / "scans", kind, folder)}
    with over_http(folder) as web, in_a_bucket(folder) as bucket:
        compare(sources | {"HTTP": web, "S3": bucket}, scratch)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        main(Path(directory))
