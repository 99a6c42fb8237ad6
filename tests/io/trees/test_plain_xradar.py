"""Trees that xradar opened give what open_volume gives, or a warning that names it."""

import warnings
from contextlib import suppress

import h5py
import numpy as np
import pytest
import xarray as xr
import xradar
from synthetic import write_odim

import qpe_xr as qx
from qpe_xr._io.radar import detect_format
from qpe_xr._io.transport import InputFile

FOLDERS = ["formats", "volumes", "belgium-2013", "bright-band", "dual-pol", "slovakia"]


def told(call):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        result = call()
    return result, " ".join(str(w.message) for w in seen if w.category is qx.DataWarning)


def both_ways(path):
    """None for a file that one of the two cannot open."""
    try:
        own = qx.open_volume(path)
        kind = detect_format(InputFile(str(path)).read())
    except qx.InputError:
        return None
    with warnings.catch_warnings(action="ignore"), suppress(Exception):  # each release has its own
        return own, getattr(xradar.io, f"open_{kind}_datatree")(str(path)).load()
    return None


@pytest.mark.parametrize("folder", FOLDERS)
def test_every_real_file_gives_the_same_composite_or_a_warning(data, folder):
    pairs = ((path, both_ways(path)) for path in sorted((data / folder).rglob("*.*"))[:40])
    compared = 0
    for path, (own, plain) in ((path, pair) for path, pair in pairs if pair):
        grid, compared = qx.grid_covering(own, 5000), compared + 1
        expected = qx.composite(own.qi.distance(), grid)
        found, warning = told(lambda: qx.composite(plain.qi.distance(), grid))  # noqa: B023
        is_same = np.allclose(found.DBZH, expected.DBZH, atol=0.1, equal_nan=True)
        is_same &= abs(found.time - expected.time).item() < 3600e9
        assert is_same or "open_volume" in warning, path.name
    assert compared


def test_a_sound_file_draws_no_warning(tmp_path):
    tree = xradar.io.open_odim_datatree(write_odim(tmp_path / "v.h5"))
    assert told(lambda: tree.qi.distance().qi.similarity())[1] == ""


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"dataset1/how/astart": -5.0}, "other azimuths"),
        ({"how/beamwidth": 2.0}, "beam width of 2°"),
        ({"dataset1/how/malfunc": "True"}, "malfunction"),
    ],
)
def test_what_xradar_leaves_out_is_told(tmp_path, changes, cause):
    tree = xradar.io.open_odim_datatree(write_odim(tmp_path / "v.h5", changes=changes))
    with pytest.warns(qx.DataWarning, match=f"{cause}.*open_volume"):
        rated = tree.qi.distance()
    assert told(rated.qi.similarity)[1] == ""


@pytest.fixture
def plain(tmp_path):
    path = write_odim(tmp_path / "v.h5")
    with h5py.File(path, "a") as file:
        file.copy("dataset1/data1", "dataset1/data2")
        file["dataset1/data2/what"].attrs.update(quantity=np.bytes_("VRADH"), offset=-50.0)
        file["dataset1/data2/data"][:18] = 0
    return xradar.io.open_odim_datatree(path)["sweep_0"].to_dataset(inherit="all_coords").load()


def test_the_code_for_no_echo_is_no_velocity(plain):
    velocity = plain.qi.distance().VRADH
    assert velocity[:18].isnull().all() and (velocity[18:] == 104 * 0.5 - 50).all()


@pytest.mark.parametrize("chunks", [None, {}])
def test_fills_and_impossible_values_are_no_echo(plain, chunks):
    values = np.full(plain.DBZH.shape, 20, np.float32)
    values[:12], values[12:24] = 9.96921e36, 327.0
    odd = plain.assign(DBZH=(plain.DBZH.dims, values))
    odd = odd if chunks is None else odd.chunk(chunks)
    dbz, warning = told(lambda: qx.composite(odd, qx.grid_covering(plain, 500)).DBZH.values)
    assert (np.nanmin(dbz), np.nanmax(dbz)) == (-32, pytest.approx(20))
    assert "over 120 dBZ" in warning


def test_moments_get_the_names_that_indices_know(plain):
    named = plain.assign(cross_correlation_ratio=xr.full_like(plain.DBZH, 0.5).drop_encoding())
    assert (named.qi.polarimetric().qi_polarimetric < 0.5).all()


def test_the_rays_are_believed(plain):
    steep = plain.assign_coords(elevation=plain.elevation + 2)
    with pytest.warns(qx.DataWarning, match="the rays are believed"):
        assert steep.qi.distance().sweep_fixed_angle == 2.5


def test_scans_joined_along_their_rays_are_refused_with_advice_that_works(plain):
    scans = [plain.assign_coords(time=plain.time + np.timedelta64(n, "m")) for n in (0, 5, 10)]
    grid = qx.grid_covering(plain)
    with pytest.raises(qx.InputError, match="several scans.*xr.concat"):
        qx.composite(xr.concat(scans, "azimuth", data_vars="minimal"), grid)
    stack = xr.concat(scans, "volume_time", coords="different", data_vars="all", compat="equals")
    assert qx.composite(stack, grid).time.dt.minute.values.tolist() == [0, 5, 10]
