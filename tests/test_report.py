import html
import os
import re
import shutil
import subprocess

import h5py
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import qpe_xr as qx
from qpe_xr.cli import main

NAME = "<img src=x onerror=alert(1)>$a^$"
CONFIG = """
[radars]
files = ["radar/*"]
storage_options = { secret = "hunter22" }
[grid]
resolution = 8000
[quality]
clean = {}
distance = {}
[products]
surface = {}
[precipitation]
input = "surface"
gauges = "gauges.csv"
offset = "10min"
"""
PROBE = """<script>addEventListener("load", () => {
  const shown = () => [...document.querySelectorAll(".day")].findIndex((day) => !day.hidden);
  const slide = (n) => { slider.value = n; slider.dispatchEvent(new Event("input")); };
  const seen = [0, 1].map((n) => { slide(n); return shown(); });
  const broken = [...document.images].filter((image) => !image.naturalWidth).length;
  const requests = performance.getEntriesByType("resource").length;
  document.title = `days ${seen} broken ${broken} requests ${requests}`;
});</script>"""


@pytest.fixture(scope="module")
def page(network, tmp_path_factory):
    """A run with a gap, a bad file, a faulty gauge, and names that look like markup."""
    folder = tmp_path_factory.mktemp("report")
    shutil.copytree(network.directory / "radar", folder / "radar")
    for path in folder.glob("radar/simnorth*"):
        with h5py.File(path, "r+") as file:
            file["what"].attrs["source"] = np.bytes_(f"NOD:{NAME}")
    (folder / "radar/simwest_20240601T001500.h5").write_bytes(b"cut short")
    gauges = pd.read_csv(network.gauges)
    gauges.loc[gauges.id == "sim000", ["id", "rainfall_amount"]] = NAME + "g", 900
    gauges.to_csv(folder / "gauges.csv", index=False)
    (folder / "c.toml").write_text(CONFIG)
    words = ["report", str(folder / "c.toml"), "-o", str(folder / "report.html")]
    assert "qpe-xr run" in CliRunner().invoke(main, words).stderr
    qx.batch.run(folder / "c.toml", 0)
    assert CliRunner().invoke(main, words, catch_exceptions=False).exit_code == 0
    return (folder / "report.html").read_text("utf-8")


def test_it_starts_with_what_went_wrong(page):
    attention = html.unescape(page[page.index('id="attention"') : page.index("</section>")])
    assert "Radar simwest has only 83% of its scans" in attention and "00:15 (5min)" in attention
    assert re.search(r"Radar simeast reads (2\.[5-9]|3\.[0-5]) dB higher", attention)
    assert "1 input(s) were skipped" in attention and "of 80 gauges" in attention
    assert "simwest_20240601T001500.h5" in page and "Kriging with external drift" in page


def test_names_stay_text_and_nothing_leaves_the_page(page):
    assert NAME not in page and page.count(html.escape(NAME)) >= 2 and "hunter22" not in page
    assert all(
        address.startswith("data:") for address in re.findall(r'(?:src|href)="([^"]*)', page)
    )


def test_the_slider_and_the_pictures_work_in_a_browser(page, tmp_path):
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if browser is None:
        pytest.skip("needs Chromium")
    (tmp_path / "page.html").write_text(page.replace("</body>", PROBE), "utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--dump-dom"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)  # Chromium has no sandbox for root
    shown = subprocess.run(
        [browser, *flags, (tmp_path / "page.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert "<title>days 0,1 broken 0 requests 0</title>" in shown.stdout
