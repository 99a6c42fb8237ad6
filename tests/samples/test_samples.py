import ast
import hashlib
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import qpe_xr as qx
from qpe_xr.samples import _real as real


def test_the_same_seed_gives_the_same_network(tmp_path, network):
    def first(seed):
        made = qx.samples.simulate(tmp_path / str(seed), 1, seed=seed)
        return made.volumes[0][0].read_bytes()

    assert first(0) == network.volumes[0][0].read_bytes() != first(1)


def test_the_forward_model_is_independent():
    for name in ("world", "radar", "satellite", "network"):
        tree = ast.parse((Path(real.__file__).parent / f"_{name}.py").read_text("utf-8"))
        outer = {node.module for node in ast.walk(tree) if getattr(node, "level", 0) == 2}
        assert outer <= {"_core.errors", "_core.time", "_core.types"}


def test_the_network_has_its_faults_and_its_truth(network, volumes):
    west, _, north = (volume["sweep_0"].to_dataset() for volume in volumes)
    assert (north.qi.spokes().qi_spokes[205] == 0).mean() > 0.4
    assert west.qi.blockage(network.terrain).qi_blockage[60, -1] == 0
    truth = qx.open_field(network.truth).rain_rate
    seen = qx.composite(
        [v.qi.clean().qi.blockage(network.terrain) for v in volumes], truth, "ppi"
    ).DBZH
    assert xr.corr(10 ** (seen / 16), truth[0]) > 0.8
    gauges = qx.open_gauges(network.gauges)
    fitted = qx.calibrate(truth, gauges)
    assert np.corrcoef(fitted.pair_value, fitted.pair_rate)[0, 1] > 0.95


def test_committed_samples_open():
    folder = Path(__file__).parents[2] / "data-samples/simulated"
    volumes = qx.open_volumes(folder / "*.h5")
    rated = [volume.qi.blockage(folder / "terrain.tif") for volume in volumes]
    product = qx.composite(rated, qx.grid_covering(volumes, 4000), "ppi")
    assert qx.calibrate(product, qx.open_gauges(folder / "gauges.csv", "5min")).pairs == 80


@pytest.fixture
def published(server, monkeypatch):
    entry = real._Entry("owner/repo/commit/a.h5", hashlib.sha256(b"radar").hexdigest(), "a test")
    monkeypatch.setattr(real, "_registry", lambda: {"case/a.h5": entry})
    monkeypatch.setenv("QPE_XR_SAMPLES_URL", server.url)
    monkeypatch.delenv("QPE_XR_DATA", raising=False)
    path = server.root / entry.address
    path.parent.mkdir(parents=True)
    return path


def test_a_download_is_checked_and_cached(server, published):
    with pytest.raises(qx.InputError, match="download failed"):
        qx.samples.fetch("case/a.h5")
    published.write_bytes(b"other")
    with pytest.raises(qx.InputError, match="SHA-256"):
        qx.samples.fetch("case/a.h5")
    published.write_bytes(b"radar")
    server.requested.clear()
    assert (
        qx.samples.fetch("case/a.h5").read_bytes()
        == qx.samples.fetch_all("case")[0].read_bytes()
        == b"radar"
    )
    assert len(server.requested) == 1


def test_local_data_comes_first(server, published, tmp_path, monkeypatch):
    (tmp_path / "case").mkdir()
    (tmp_path / "case/a.h5").write_bytes(b"radar")
    monkeypatch.setenv("QPE_XR_DATA", str(tmp_path))
    assert qx.samples.fetch("case/a.h5") == tmp_path / "case/a.h5" and not server.requested
    with pytest.raises(qx.InputError, match="no sample"):
        qx.samples.fetch("../a.h5")


def test_the_registry_matches_the_real_files(data):
    assert {path.parents[1].resolve() for path in qx.samples.fetch_all("*")} == {data}
