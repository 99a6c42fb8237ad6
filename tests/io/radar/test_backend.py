import pickle
import shutil
import subprocess
import sys

import numpy as np
import psutil
import pytest
import xarray as xr
from synthetic import write_odim

import qpe_xr as qx
from qpe_xr._io.radar.formats import odim


def test_it_gives_the_volume_and_decodes_only_what_is_used(network, monkeypatch):
    path, decoded, decode = network.volumes[1][0], [], odim.decode
    expected = qx.open_volume(path)
    monkeypatch.setattr(odim, "decode", lambda *given: decoded.append(1) or decode(*given))
    tree = pickle.loads(pickle.dumps(xr.open_datatree(path, engine="qpe_xr", chunks={})))
    rated = tree.qi.distance()
    assert not decoded
    np.testing.assert_array_equal(rated["sweep_2"].DBZH, expected["sweep_2"].DBZH)
    assert len(decoded) == 1
    xr.testing.assert_identical(tree.compute(), expected)
    assert str(path) not in [file.path for file in psutil.Process().open_files()]


def test_a_group_is_one_sweep(tmp_path):
    path = write_odim(tmp_path / "v.h5", elevations=(3.0, 0.5))
    sweep = xr.open_dataset(path, engine="qpe_xr", group="/sweep_1", site=(11, 51, 5))
    assert (sweep.sweep_fixed_angle, sweep.longitude, sweep.DBZH[3, 4]) == (3, 11, 20)
    with pytest.raises(qx.InputError, match="unknown group 'sweep_7'"):
        xr.open_dataset(path, engine="qpe_xr", group="sweep_7")


def test_it_takes_no_file_from_other_engines(tmp_path):
    assert not xr.backends.list_engines()["qpe_xr"].guess_can_open(write_odim(tmp_path / "v.h5"))


def test_a_file_that_changed_since_is_refused(network, tmp_path):
    volume = qx.open_volume(shutil.copy(network.volumes[0][0], tmp_path / "v.h5"), chunks={})
    write_odim(tmp_path / "v.h5")
    with pytest.raises(qx.InputError, match="v.h5: it has changed"):
        volume.compute()


def test_urls_open_files_and_saved_volumes_are_lazy_too(network, server, tmp_path):
    path = shutil.copy(network.volumes[0][0], server.root / "v.h5")
    expected = qx.open_volume(path)
    remote = qx.open_volume(f"{server.url}/v.h5", chunks={})
    assert len(pickle.dumps(remote["sweep_0"].DBZH.data)) < 5000
    xr.testing.assert_identical(remote.compute(), expected)
    with path.open("rb") as file:
        lazy = qx.open_volume(file, chunks={})
    xr.testing.assert_identical(lazy.compute(), expected)
    saved = qx.to_netcdf(expected.qi.distance(), tmp_path / "saved.nc")
    xr.testing.assert_identical(
        qx.open_volumes(saved, chunks={})[0].compute(), qx.open_volume(saved)
    )


@pytest.mark.parametrize("folder", ["formats", "volumes"])
def test_every_real_format_is_the_same_lazily(data, folder):
    compared = 0
    for path in sorted((data / folder).iterdir()):
        try:
            expected = qx.open_volume(path)
        except qx.InputError:
            continue
        xr.testing.assert_identical(qx.open_volume(path, chunks={}).compute(), expected)
        compared += 1
    assert compared > 5


def test_the_graph_of_a_real_volume_holds_no_data(data):
    volume = qx.open_volume(data / "belgium-2019/behel.pvol.hdf", chunks={}).qi.distance()
    assert len(pickle.dumps(volume)) < 0.5e6


def test_a_url_that_is_opened_again_gives_its_new_content(server):
    for count, dbz in ((104, 20), (124, 30)):
        write_odim(server.root / "latest.h5", np.full((36, 10), count, np.uint8))
        volume = qx.open_volume(f"{server.url}/latest.h5", chunks={})
        np.testing.assert_array_equal(volume["sweep_0"].DBZH, dbz)


def test_a_process_that_has_read_lazily_ends_well(network):
    code = "import sys, qpe_xr; qpe_xr.open_volume(sys.argv[1], chunks={}).compute()"
    assert subprocess.run([sys.executable, "-c", code, network.volumes[0][0]]).returncode == 0
