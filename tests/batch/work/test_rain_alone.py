"""Rain without gauges, from a config and from one command."""

import shutil
from collections import Counter

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import qpe_xr as qx
from qpe_xr import batch
from qpe_xr.batch._archive import series as _series
from qpe_xr.cli import main


def settings(network, folder, **more):
    return {
        "radars": {"files": f"{network.directory}/radar/simwest*"},
        "grid": {"resolution": 6000},
        "products": {"surface": {}},
        "output": {"directory": str(folder / "out")},
        **more,
    }


def test_a_config_takes_the_new_calls_and_needs_no_gauges(network, tmp_path):
    volumes = qx.open_volumes(network.directory / "radar/simwest*")
    profile = qx.vertical_profile(volumes)
    product = {"variable": "RATE", "profile": str(qx.to_netcdf(profile, tmp_path / "profile.nc"))}
    rain = {"input": "surface", "interval": "10min", "ensemble": {"members": 3}}
    config = settings(
        network,
        tmp_path,
        rain_rate={"hail_cap": 45},
        products={"surface": product},
        precipitation=rain,
    )
    assert not batch.run(config, 0).skipped and not batch.run(config, 0).written
    rated = [qx.rain_rate(volume, hail_cap=45) for volume in volumes]
    rate = qx.composite(
        rated,
        qx.grid_covering(volumes, 6000),
        "surface",
        variable="RATE",
        profile=profile,
        step="5min",
    )
    expected, stored = (
        qx.estimate(rate, interval="10min"),
        batch.open_output(config, "precipitation"),
    )
    np.testing.assert_allclose(
        stored.rainfall_amount, expected.rainfall_amount, rtol=1e-3, atol=1e-5
    )
    members = stored.rainfall_amount_ensemble.transpose("member", ...)
    np.testing.assert_allclose(members, expected.qprec.ensemble(3), rtol=0.01, atol=1e-3)
    with pytest.raises(qx.InputError, match="other settings"):
        batch.run(config | {"rain_rate": {"hail_cap": 50}}, 0)
    with pytest.raises(qx.InputError, match=r"\[rain_rate\]"):
        batch.load_config(config | {"rain_rate": None})


@pytest.mark.parametrize("method", ["estimate", "paper"])
def test_each_composite_is_read_at_most_twice(network, tmp_path, monkeypatch, method):
    reads, read = Counter(), _series._content
    monkeypatch.setattr(_series, "_content", lambda path: reads.update([path]) or read(path))
    rain = {"input": "surface", "gauges": str(network.gauges), "method": method}
    batch.run(settings(network, tmp_path, precipitation=rain), 0)
    assert len(reads) == 6 and max(reads.values()) <= 2


@pytest.mark.parametrize("gauged", [False, True])
def test_one_command_gives_the_simulated_rain(network, tmp_path, gauged):
    bundle = shutil.make_archive(tmp_path / "scans", "zip", network.directory / "radar")
    truth = qx.open_field(network.truth)
    words = [bundle, "--sum", "30min", "-o", tmp_path / "rain.nc", "--dem", network.terrain]
    words += [
        "--crs",
        truth.spatial_ref.attrs["crs_wkt"],
        "--bounds",
        -120e3,
        -120e3,
        120e3,
        120e3,
        "--resolution",
        2000,
    ]
    words += ["--gauges", network.gauges] * gauged
    result = CliRunner().invoke(main, ["rain", *map(str, words)], catch_exceptions=False)
    assert result.exit_code == 0 and ("not adjusted" in result.stdout) != gauged
    amount, true = (
        xr.load_dataset(tmp_path / "rain.nc").rainfall_amount[0],
        truth.rain_rate.mean("time") / 2,
    )
    assert np.corrcoef(amount.values.ravel(), true.values.ravel())[0, 1] > 0.95
    assert amount.mean().item() == pytest.approx(true.mean().item(), rel=0.08 if gauged else 0.3)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["rain.nc", "scans.zip"]


@pytest.mark.filterwarnings("always::qpe_xr.DataWarning")
def test_one_time_gives_its_own_step_and_says_so(network, tmp_path):
    words = [
        "rain",
        *network.volumes[0],
        "--sum",
        "1h",
        "--resolution",
        6000,
        "-o",
        tmp_path / "r.nc",
    ]
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert "too little for --sum 1h" in result.stderr and "of 5min" in result.stdout
    assert xr.load_dataset(tmp_path / "r.nc").rainfall_amount.max() > 0


@pytest.mark.filterwarnings("default::qpe_xr.DataWarning")
def test_a_grid_that_no_radar_reaches_is_named(network, tmp_path):
    far = ["--crs", "EPSG:3035", "--bounds", 1e6, 1e6, 1.1e6, 1.1e6, "--resolution", 9000]
    words = ["rain", *network.volumes[0], *far, "-o", tmp_path / "r.nc"]
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert "composite is empty" in result.stderr and "check --bounds" in result.stderr
