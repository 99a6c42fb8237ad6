"""Plain attributes straight from the bytes of an HDF5 object header.

A radar volume has hundreds, and the HDF5 library takes longer over them than over its arrays. Only
the usual layout is known here: headers and attribute messages of version 1, which hold numbers or
fixed-length text. See the HDF5 File Format Specification, IV.A.1.a and IV.A.2. For anything else
the result is None, and the library must be asked.
"""

import math
import struct
from collections.abc import Iterator

import numpy as np

_PREFIX = struct.Struct("<BxH4xI4x")  # version, number of messages, size of the first block
_MESSAGE = struct.Struct("<HHB3x")  # type, size, flags
_ATTRIBUTE_START = struct.Struct("<BxHHH")  # version; sizes of the name, data type and data space
_ATTRIBUTE, _CONTINUATION, _ATTRIBUTES_ELSEWHERE = 0x0C, 0x10, 0x15  # types of message
_SHARED = 0x02  # a message's flag
_TEXT = 0x13  # the version and class of a data type
# Size, then: bits of precision, place and size of the exponent, size of the mantissa, bias.
_IEEE = {4: (32, 23, 8, 23, 127), 8: (64, 52, 11, 52, 1023)}
_NUMBERS = {
    struct.pack("<BBxxIxxH", 0x10, big | signed << 3, size, 8 * size): np.dtype(
        f"{'<>'[big]}{'ui'[signed]}{size}"
    )
    for big in (0, 1)
    for signed in (0, 1)
    for size in (1, 2, 4, 8)
} | {
    struct.pack("<BBBxIxxHBBxBI", 0x11, big | 0x20, 8 * size - 1, size, *layout): np.dtype(
        f"{'<>'[big]}f{size}"
    )
    for big in (0, 1)
    for size, layout in _IEEE.items()
}


def has_usual_layout(content: bytes) -> bool:
    """Whether the file starts with a superblock of version 0, with addresses of eight bytes."""
    return content[1:4] == b"HDF" and content[8:9] == b"\0" and content[13:15] == b"\x08\x08"


def attribute_messages(content: bytes, address: int) -> list[bytes] | None:
    """The attributes of the object at ``address``, each still encoded."""
    try:
        messages = list(_messages(content, address))
    except (struct.error, ValueError, OverflowError):
        return None
    return [body for kind, body in messages if kind == _ATTRIBUTE]


def _messages(content: bytes, address: int) -> Iterator[tuple[int, bytes]]:
    version, count, size = _PREFIX.unpack_from(content, address)
    blocks = [(address + _PREFIX.size, size)]
    for place, length in blocks:
        end = place + length
        while place < end:
            kind, size, flags = _MESSAGE.unpack_from(content, place)
            place, count = place + _MESSAGE.size + size, count - 1
            is_unusual = version != 1 or flags & _SHARED or kind == _ATTRIBUTES_ELSEWHERE
            if is_unusual or count < 0 or place > min(end, len(content)):
                raise ValueError
            body = content[place - size : place]
            if kind == _CONTINUATION:
                blocks.append(struct.unpack("<QQ", body))
            yield kind, body
    if count or version != 1:
        raise ValueError


def decode_attribute(message: bytes) -> tuple[bytes, np.ndarray] | None:
    """Its name and its values, flat: doubles, or bytes."""
    try:
        version, *sizes = _ATTRIBUTE_START.unpack_from(message)
        parts, place = [], _ATTRIBUTE_START.size
        for size in sizes:
            parts.append(message[place : place + size])
            place += -(-size // 8) * 8
        name, kind, space = parts
        if version != 1 or space[0] != 1:
            return None
        count = math.prod(struct.unpack_from(f"<{space[1]}Q", space, 8))
        if kind[0] == _TEXT:
            (length,) = struct.unpack_from("<I", kind, 4)
            return name, np.frombuffer(message, f"S{length}", count, place)
        return name, np.frombuffer(message, _NUMBERS[kind], count, place).astype(np.float64)
    except (struct.error, LookupError, ValueError, TypeError, OverflowError):
        return None
