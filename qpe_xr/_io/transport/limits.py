"""Sizes beyond which a radar file's header is taken to be wrong. All are far above real use."""

import bz2
import gzip
import lzma
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path
from typing import IO, Any

from ..._core.errors import InputError

MAX_FILE_BYTES = 2**31
MAX_BUNDLE_BYTES = 2**37
MAX_MEMBERS = 1_000_000
MAX_SWEEPS = 500
MAX_RAYS = 36_000
MAX_GATES = 100_000
MAX_SWEEP_BINS = 50_000_000
MAX_VOLUME_VALUES = 1_000_000_000
MAX_RANGE = 2_000_000.0


_PIECE = 2**24  # bytes


def check_file_size(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"it is larger than the limit of {MAX_FILE_BYTES:,} bytes")


def read_up_to(stream: IO[bytes], size: int) -> bytes:
    pieces = []
    while size > 0 and (piece := stream.read(min(size, _PIECE))):
        if isinstance(piece, str):
            raise InputError("it is open as text; open it with mode 'rb'")
        pieces.append(piece)
        size -= len(piece)
    return b"".join(pieces)


def read_limited(stream: IO[bytes]) -> bytes:
    content = read_up_to(stream, MAX_FILE_BYTES + 1)
    check_file_size(len(content))
    return content


def unpacker(head: bytes) -> Any:
    """What opens a stream that begins so, if it is compressed."""
    marks = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
    return next((opener for mark, opener in marks.items() if head.startswith(mark)), None)


def unpacked(content: bytes) -> bytes:
    if unpack := unpacker(content):
        with unpack(BytesIO(content)) as file:
            content = file.read(min(8 * _PIECE, MAX_FILE_BYTES))
            if file.read(1):
                # Measure first, so that a file that unpacks without end takes no memory.
                file.seek(MAX_FILE_BYTES)
                if file.read(1):
                    raise InputError(
                        f"it unpacks to more than the limit of {MAX_FILE_BYTES:,} bytes"
                    )
                file.seek(0)
                content = file.read()
    if not content:
        raise InputError("the file is empty")
    return content


def check_sweep(rays: int, gates: int, far_range: float) -> None:
    if not (1 <= rays <= MAX_RAYS and 2 <= gates <= MAX_GATES and rays * gates <= MAX_SWEEP_BINS):
        raise InputError(
            f"a sweep claims {rays:,} rays of {gates:,} gates; the limits are {MAX_RAYS:,} rays, "
            f"2 to {MAX_GATES:,} gates and {MAX_SWEEP_BINS:,} bins"
        )
    if not 0 < far_range <= MAX_RANGE:
        raise InputError(
            f"a sweep claims a range of {far_range / 1000:,.0f} km; the limit is "
            f"{MAX_RANGE / 1000:,.0f} km"
        )


def check_volume(values_per_sweep: Sequence[int]) -> None:
    if len(values_per_sweep) > MAX_SWEEPS or sum(values_per_sweep) > MAX_VOLUME_VALUES:
        raise InputError(
            f"it claims {len(values_per_sweep):,} sweeps of {sum(values_per_sweep):,} values in "
            f"all; the limits are {MAX_SWEEPS} sweeps and {MAX_VOLUME_VALUES:,} values"
        )


def read_content(path: Path) -> bytes:
    """A local file's bytes, unpacked if it is compressed."""
    check_file_size(path.stat().st_size)
    return unpacked(path.read_bytes())
