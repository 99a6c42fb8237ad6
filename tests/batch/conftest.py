import shutil

import pytest

CONFIG = """
[radars]
files = ["radar/*.h5"]
[time]
step = "5min"
[grid]
resolution = 6000
[terrain]
dem = "terrain.tif"
[quality]
distance = {}
similarity = {}
blockage = { correct = true }
[products]
cmax = {}
cappi = { height = 2000, pseudo = true }
[output]
directory = "out"
"""


@pytest.fixture
def config(network, tmp_path):
    """A config beside a copy of the simulated network."""
    shutil.copytree(network.directory, tmp_path / "site [1]")
    path = tmp_path / "site [1]" / "config.toml"
    path.write_text(CONFIG)
    return path


@pytest.fixture
def edit(config):
    def replace(old, new):
        assert old in config.read_text()
        config.write_text(config.read_text().replace(old, new))

    return replace
