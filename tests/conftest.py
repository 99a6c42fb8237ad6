import ipaddress
import os
import socket
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import matplotlib
import pytest

import qpe_xr as qx

matplotlib.use("Agg")


@pytest.fixture(scope="session", autouse=True)
def _isolated(tmp_path_factory):
    """A cache of the tests' own, no terrain from the environment, and no network."""
    connect = socket.socket.connect

    def connect_locally(self, address):
        if self.family in (socket.AF_INET, socket.AF_INET6):
            host = address[0]
            if host != "localhost" and not ipaddress.ip_address(host).is_loopback:
                raise OSError(f"tests may not reach {host}")
        return connect(self, address)

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("QPE_XR_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("NO_PROXY", "127.0.0.1,localhost")
        patch.delenv("QPE_XR_DEM", raising=False)
        patch.setattr(socket.socket, "connect", connect_locally)
        yield


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("QPE_XR_NO_SKIPS"):
        report.outcome = "failed"
    return report


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("QPE_XR_DATA"):
        pytest.skip("needs real data: set QPE_XR_DATA")
    return Path(os.environ["QPE_XR_DATA"]).resolve()


@pytest.fixture(scope="session")
def belgium(data):
    return qx.open_volumes(data / "belgium-2019/*.pvol.hdf", engine="direct")


@pytest.fixture(scope="session")
def network(tmp_path_factory):
    """Half an hour of the simulated network. Tests must not change its files."""
    return qx.samples.simulate(tmp_path_factory.mktemp("network"), 6, gauge_interval="10min")


@pytest.fixture(scope="session")
def volumes(network):
    return qx.open_volumes(network.volumes[0], engine="direct")


@pytest.fixture
def server(tmp_path):
    """Serves ``server.root`` on loopback at ``server.url``, and lists what was ``requested``."""

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            served.requested.append(self.path)

    root = tmp_path / "served"
    root.mkdir()
    served = ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=root))
    served.root, served.url, served.requested = root, f"http://127.0.0.1:{served.server_port}", []
    threading.Thread(target=served.serve_forever, args=[0.02], daemon=True).start()
    with qx.set_options(cache_dir=tmp_path / "cache"):
        yield served
    served.shutdown()
    served.server_close()
