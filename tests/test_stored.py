"""What each released format version stored still opens whole.

``stored/N`` holds simulated results as format N wrote them. A new format adds a folder.
"""

import shutil
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr

import qpe_xr as qx
from qpe_xr._core.provenance import FORMAT_VERSION

HERE = Path(__file__).parent
FOLDERS = ("cappi", "precipitation", "sums_5min")


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request, tmp_path):
    shutil.copytree(HERE.parent / "data-samples/simulated", tmp_path, dirs_exist_ok=True)
    return shutil.copytree(HERE / f"stored/{request.param}", tmp_path, dirs_exist_ok=True)


def raw(path, name):
    with netCDF4.Dataset(path) as file:
        return np.ma.filled(file[name][:], np.nan).squeeze()


def only_file(stored, folder):
    (path,) = stored.glob(f"out/{folder}/*.nc")
    return path


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_run_s_products_open(stored, folder):
    path = only_file(stored, folder)
    for opened in (qx.batch.open_output(stored / "config.toml", folder), qx.open_field(path)):
        assert set(opened.data_vars) == set(xr.load_dataset(path).data_vars)
        for name, variable in opened.data_vars.items():
            np.testing.assert_array_equal(variable.squeeze(), raw(path, name))


@pytest.mark.parametrize("name", ["cappi.tif", "cappi.h5"])
def test_exports_open(stored, name):
    opened, path = qx.open_field(stored / name), only_file(stored, "cappi")
    for key in ("DBZH", "quality"):
        np.testing.assert_allclose(opened[key].squeeze(), raw(path, key), atol=0.01)


def test_volumes_and_gauges_open(stored):
    sweep = qx.open_volume(stored / "volume.nc")["sweep_0"]
    for name in ("DBZH", "qi_distance"):
        np.testing.assert_array_equal(sweep[name], raw(stored / "volume.nc", f"sweep_0/{name}"))
    amounts = qx.open_gauges(stored / "gauges.nc").rainfall_amount.squeeze()
    np.testing.assert_array_equal(amounts, raw(stored / "gauges.nc", "rainfall_amount"))


def test_a_calibration_still_converts(stored):
    path, cappi = only_file(stored, "calibration"), qx.open_field(only_file(stored, "cappi"))
    rain, echo = qx.convert(cappi, xr.load_dataset(path)), cappi.DBZH.values > 0
    assert echo.any()
    for name in ("p_rain", "rate_mean"):
        expected = np.interp(cappi.DBZH.values[echo], raw(path, "value"), raw(path, name))
        np.testing.assert_allclose(rain[name].values[echo], expected, rtol=1e-3)


@pytest.mark.parametrize("reworded", [False, True])
def test_a_run_can_go_on_in_its_old_directory(stored, reworded):
    for recipe in stored.glob("out/*/recipe.json") if reworded else ():
        text = recipe.read_text()
        assert "Statistical analysis" in text
        recipe.write_text(text.replace("Statistical analysis", "As another PROJ words it"))
    assert qx.batch.plan(stored / "config.toml").conflicts == {}


def test_a_run_extends_an_old_directory_and_loses_nothing(stored):
    (stored / "cappi.h5").unlink()
    before = {path: path.read_bytes() for path in stored.glob("out/*/*.nc")}
    for path in list(stored.glob("sim*.h5")):
        with h5py.File(shutil.copy(path, stored / f"later_{path.name}"), "r+") as file:
            file["what"].attrs["time"] = np.bytes_("001000")
    gauges = (stored / "gauges.csv").read_text()
    later = gauges.partition("\n")[2].replace("00:05:00", "00:10:00")
    (stored / "gauges.csv").write_text(gauges + later)
    next(stored.glob("simeast*")).unlink()

    assert "--upgrade" in str(qx.batch.run(stored / "config.toml", 0))
    assert all(path.read_bytes() == content for path, content in before.items())
    for folder in FOLDERS:
        whole = qx.batch.open_output(stored / "config.toml", folder).compute()
        assert whole.sizes["time"] == 2 and (whole.quality.max(["y", "x"]) > 0).all()
        assert qx.open_field(stored / f"out/{folder}/*.nc").sizes["time"] == 2

    qx.batch.run(stored / "config.toml", 0, upgrade=True)
    now = [path.read_bytes() for path in stored.glob("out/**/*.nc")]
    assert all(content in now for content in before.values())
    plan = qx.batch.plan(stored / "config.toml")
    assert not plan.outputs and "did not record" not in str(plan)
    assert "mixes" in str(plan)  # one radar's file is gone, so the old composite stays
