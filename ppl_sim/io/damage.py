"""Find damage in a netCDF-4 file before HDF5 parses it, which may hang or misread it."""

import re
import struct
import zlib

_MARK = b"\nppl_sim crc32 "
_SEAL_BYTES = len(_MARK) + 8
_END_ADDRESS = slice(40, 48)  # in the superblock that h5py writes
_HEAP = re.compile(b"GCOL\x01\0\0\0")


def seal(content: bytes | memoryview) -> bytes:
    """It follows the file's content. HDF5 ignores it there, and drops it if it edits the file."""
    return _MARK + b"%08x" % zlib.crc32(content)


def damage_in(content: bytes) -> str:
    """What is wrong with a file, or nothing."""
    end = int.from_bytes(content[_END_ADDRESS], "little")
    tail = content[end : end + _SEAL_BYTES + 1]
    # Any one sign tells of a seal, so that damage to the others does not turn the check off.
    if (
        content.startswith(_MARK, -_SEAL_BYTES)
        or len(tail) == _SEAL_BYTES
        or (tail and _MARK.startswith(tail[: len(_MARK)]))
    ):
        return "" if tail.startswith(seal(memoryview(content)[:end])) else "its checksum is wrong"
    endless = any(_is_endless(content, heap.start()) for heap in _HEAP.finditer(content))
    return "a part that holds text is broken" if endless else ""


def _is_endless(content: bytes, start: int) -> bool:
    """Step through a global heap as HDF5 does. It never gets past an entry of no length."""
    size = int.from_bytes(content[start + 8 : start + 16], "little")
    at, end = start + 16, min(start + size, len(content))
    while at + 16 <= end:
        number, length = struct.unpack_from("<H6xQ", content, at)
        step = (16 + (length + 7) // 8 * 8) % 2**64 if number else length  # 0 is the free space
        if not step:
            return True
        at += step
    return False
