"""The examples in the README, the manual and the notebooks run."""

import glob
import re
import shlex
import shutil
import sys
import types
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from click.testing import CliRunner
from distributed import LocalCluster
from nbclient import NotebookClient

import qpe_xr as qx
from qpe_xr.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.M | re.S)


class PretendSlurm(LocalCluster):
    def __init__(self, **_):
        loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
        super().__init__(n_workers=1, processes=False, **loopback)

    def scale(self, n=0, jobs=None):
        return super().scale(n if jobs is None else 1)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))],
    ids=lambda page: page.name,
)
def test_examples_run(page, network, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(network.directory, tmp_path / "work"))
    monkeypatch.setitem(
        sys.modules, "dask_jobqueue", types.SimpleNamespace(SLURMCluster=PretendSlurm)
    )
    names = {"__name__": "example"}
    with qx.set_options(dem=None):
        for language, code in BLOCK.findall(page.read_text("utf-8")):
            if language == "python":
                exec(code, names)
            elif language == "toml":
                Path("season.toml").write_text(code)
            for line in re.findall(r"^qpe-xr (.*)", code, re.M):
                words = [match for word in shlex.split(line) for match in glob.glob(word) or [word]]  # noqa: PTH207
                result = CliRunner().invoke(main, words, catch_exceptions=False)
                assert result.exit_code == 0, result.output
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]+)#?([\w-]*)\)", page.read_text("utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            assert (
                f"# {anchor.replace('-', ' ')}\n"
                in (page.parent / target).read_text("utf-8").lower()
            )


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run_without_warnings(path, data, tmp_path, monkeypatch):
    monkeypatch.setenv("QPE_XR_DATA", str(data))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    notebook = nbformat.read(path, 4)
    stored = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in stored)
    text = re.sub(r'"image/png": ".*"', "", path.read_text("utf-8"))
    assert path.stat().st_size < 600_000 and not re.search(r"/(tmp|home|root|work|Users)/", text)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    # Libraries may warn of each other.
    lines = (line for one in outputs for line in one.get("text", "").splitlines())
    expected = r"DataWarning|site-packages/(?!qpe_xr).*DeprecationWarning"
    assert [line for line in lines if "Warning" in line and not re.search(expected, line)] == []
