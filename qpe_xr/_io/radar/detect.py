"""Telling a radar file's format from its content."""

import struct

from ..._core.errors import InputError
from ..._core.provenance import FORMAT_ATTRIBUTE
from .. import hdf5
from ..hdf5 import is_hdf5

_IRIS_PRODUCT_HEADER = 27
_FURUNO_VERSIONS = (3, 10, 103)
_KNOWN = "ODIM, GAMIC, CfRadial, IRIS, Rainbow, NEXRAD, KNMI, UF, Furuno or DataMet"


def detect_format(content: bytes) -> str:
    """The format's name as xradar spells it, or ``qpe_xr`` for a volume that we saved."""
    if content[257:262] == b"ustar":
        if b"navigation.txt" not in content:
            raise InputError("it is a tar file inside a bundle; unpack the outer bundle first")
        return "datamet"
    if is_hdf5(content):
        return _hdf5_format(content)
    head = content[:512]
    if head.startswith(b"CDF") and b"sweep_start_ray_index" in content[:1_000_000]:
        return "cfradial1"
    if head.startswith((b"AR2V", b"ARCHIVE2")):
        return "nexradlevel2"
    if head[4:7] == b"BZh":
        raise InputError("it is a later chunk of a NEXRAD volume; give it with the chunk 001-S")
    if b"<volume" in head[:128]:
        return "rainbow"
    if b"UF" in (head[:2], head[2:4], head[4:6]):
        return "uf"
    if head.startswith((b"MRR", b"Filename:")):
        raise InputError("it is from a profiler or lidar, and holds no PPI scan of reflectivity")
    if len(head) >= 64:
        first, second = struct.unpack("<HH", head[:4])
        if first == _IRIS_PRODUCT_HEADER:
            return "iris"
        if second in _FURUNO_VERSIONS and 64 <= first <= 512:
            return "furuno"
    raise InputError(f"it is not a radar file of a known format ({_KNOWN})")


def _hdf5_format(content: bytes) -> str:
    with hdf5.Image(content) as file:
        names = file.members()
        if "scan0" in names:
            return "gamic"
        if "overview" in names and any(name.startswith("scan") for name in names):
            return "knmi"
        if "what" in names or "dataset1" in names:
            return "odim"
        if "sweep_0" in names and FORMAT_ATTRIBUTE in file.attrs:
            return "qpe_xr"
        if "sweep_start_ray_index" in names:
            return "cfradial1"
        if "sweep_group_name" in names or "sweep_0" in names:
            return "cfradial2"
    raise InputError(
        f"it is HDF5 or NetCDF, but not a radar volume ({_KNOWN}); grids open with qx.open_field"
    )
