"""Our quick ways through an HDF5 file, against h5py's own."""

import io

import h5py
import numpy as np
import pytest

from qpe_xr._io.hdf5 import arrays as hdf5_arrays
from qpe_xr._io.hdf5 import files as hdf5
from qpe_xr._io.hdf5.header import attribute_messages, decode_attribute

NUMBERS = {kind: np.array(-7).astype(kind) for kind in ("<i2", ">i4", "u1", ">u8", ">f4", "<f8")}
PLAIN = NUMBERS | {"word": np.bytes_("Žilina".encode()), "row": np.arange(360.0)}


def image(attrs, libver="earliest", **options):
    stream = io.BytesIO()
    with h5py.File(stream, "w", libver=libver, **options) as file:
        group = file.create_group("sweep/how")
        file["sweep/filler"] = np.zeros(50)  # so that the header must continue elsewhere
        group.attrs.update(attrs)
        file["link"] = h5py.SoftLink("/sweep/how")
    return stream.getvalue()


@pytest.mark.parametrize("options", [{}, {"libver": "latest"}, {"userblock_size": 512}])
@pytest.mark.parametrize("more", [{}, {"free text": "any length"}, {"half": np.float16(1.5)}])
@pytest.mark.parametrize("path", ["sweep/how", "link"])
def test_attributes_come_back_in_any_layout(options, more, path):
    with hdf5.Image(image(PLAIN | more, **options)) as file:
        numbers = {name: float(value) for name, value in NUMBERS.items()}
        np.testing.assert_equal(file.attributes(path), PLAIN | numbers | more | {"word": "Žilina"})
        assert file.attributes(path, only=["u1"]) == {"u1": 249}
        assert file.attributes("sweep/what") == file.attributes("other/how") == {}


def test_the_usual_layout_needs_no_library():
    content = image(PLAIN)
    messages = attribute_messages(content, hdf5.Image(content).members("sweep")["how"])
    assert {decode_attribute(one)[0].rstrip(b"\0").decode() for one in messages} == set(PLAIN)


def test_real_attributes_are_those_that_the_library_reads(data):
    compared = 0
    for folder in ("belgium-2019", "formats", "france-2015", "slovakia", "sweden-2009", "volumes"):
        for path in filter(h5py.is_hdf5, (data / folder).iterdir()):
            with hdf5.Image(path.read_bytes()) as file:
                names = []
                file.visit(names.append)
                for name in (name for name in names if name.endswith(("what", "where", "how"))):
                    np.testing.assert_equal(file.attributes(name), hdf5.attributes(file, name))
                    compared += 1
    assert compared > 1000


@pytest.mark.parametrize("dtype", ["u1", ">i2", "<f4", "<f8"])
@pytest.mark.parametrize("shuffle", [False, True])
def test_compressed_arrays_come_back(dtype, shuffle):
    values, stream = np.random.default_rng(0).uniform(0, 200, (7, 33)).astype(dtype), io.BytesIO()
    with h5py.File(stream, "w") as file:
        file.create_dataset("a", data=values, chunks=(7, 33), compression="gzip", shuffle=shuffle)
    with hdf5.Image(stream.getvalue()) as file:
        np.testing.assert_array_equal(
            hdf5_arrays.read_array(hdf5_arrays.array_id(file, "a")), values
        )
