import h5py
import numpy as np
import pytest
import xarray as xr

import qpe_xr as qx

FOLDERS = [
    "belgium-2013",
    "belgium-2019",
    "belgium-2020-dry",
    "sweden-2009",
    "slovakia",
    "france-2015",
    "formats",
    "proetzel-2018/scans",
]
UNUSABLE = {
    "RHIVol": "RHI",
    "cfradial_rhi": "RHI",
    "PAHZ": "no reflectivity",
    "rhohv": "no reflectivity",
    "comp.hdf": "composite",
    "SAFNWC": "not a radar volume",
}


@pytest.mark.parametrize("folder", FOLDERS)
def test_every_file_opens_alike_both_ways_or_says_why_not(data, folder):
    paths = sorted((data / folder).iterdir())
    assert paths
    for number, path in enumerate(paths):
        cause = next((cause for mark, cause in UNUSABLE.items() if mark in path.name), None)
        if cause:
            with pytest.raises(qx.InputError, match=f"{path.name}.*{cause}"):
                qx.open_volume(path)
            continue
        volume = qx.open_volume(path)
        if volume["sweep_0"].file_format == "odim":
            xr.testing.assert_identical(qx.open_volume(path, engine="direct"), volume)
        dbz = volume["sweep_0"].DBZH
        assert dbz.dtype == np.float32 and dbz.min() >= -32 and not dbz.isnull().all()
        if number < 60 and "malfunc" not in path.name:
            product = qx.composite(volume, qx.grid_covering(volume, 8000))
            assert product.DBZH.max() == max(node.DBZH.max() for node in volume.children.values())


def test_counts_decode_as_the_file_says(data):
    path = data / "france-2015/frale_pvol_20151010T0000Z.h5"
    volume = qx.open_volume(path)
    with h5py.File(path) as file:
        layers = [one["data1"] for name, one in file.items() if "dataset" in name]
        assert all(layer["what"].attrs["quantity"] == b"DBZH" for layer in layers)
        missing = sum(
            (layer["data"][()] == layer["what"].attrs["nodata"]).sum() for layer in layers
        )
    assert sum(node.DBZH.isnull().sum() for node in volume.children.values()) == missing > 0


@pytest.mark.parametrize(
    "name", ["2013051000000600dBZ.vol", "cor-main131125105503.RAW2049", "example_cfradial_ppi.nc"]
)
def test_truncated_vendor_files_are_refused(data, tmp_path, name):
    content = (data / "formats" / name).read_bytes()
    (tmp_path / name).write_bytes(content[: len(content) // 3])
    with pytest.raises(qx.InputError, match=name):
        qx.open_volume(tmp_path / name)
