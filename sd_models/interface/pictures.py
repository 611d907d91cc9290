"""Embedded pictures. One that a file only points to is never read, and its path is never repeated."""

from __future__ import annotations

import base64
import binascii
import struct
import zlib

from builder.errors import ModelError

_PREFIX = "data:image/png;base64,"
_SIGNATURE = b"\x89PNG\r\n\x1a\n"
# The other chunks hold no pixels, and may name the author or the author's folders.
_KEPT_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"gAMA", b"sRGB", b"IDAT", b"IEND")
_MOST_BYTES, _MOST_PIXELS = 5_000_000, 30_000_000


def checked_picture(text: str) -> str:
    """A PNG data URI, rebuilt from the picture's pixels alone. Anything else raises a ModelError that describes it."""
    if not text.startswith("data:"):
        raise ModelError("a picture that is not in the model's file")
    if not text.startswith(_PREFIX):
        raise ModelError("a picture that is not a PNG")
    try:
        png = base64.b64decode("".join(text[len(_PREFIX) :].split()), validate=True)
        chunks = _chunks(png)
        width, height = struct.unpack_from(">II", chunks[0], 8)
    except (binascii.Error, struct.error, ValueError):
        raise ModelError("a damaged picture") from None
    if len(png) > _MOST_BYTES or width * height > _MOST_PIXELS:
        raise ModelError("a picture that is too large")
    kept = b"".join(chunk for chunk in chunks if chunk[4:8] in _KEPT_CHUNKS)
    return _PREFIX + base64.b64encode(_SIGNATURE + kept).decode()


def _chunks(png: bytes) -> list[bytes]:
    """Each is its length, its type, its data and its checksum."""
    if not png.startswith(_SIGNATURE) or png[12:16] != b"IHDR":
        raise ValueError("not a PNG")
    chunks, start = list[bytes](), len(_SIGNATURE)
    while not chunks or chunks[-1][4:8] != b"IEND":
        end = start + 8 + struct.unpack_from(">I", png, start)[0]
        if struct.unpack_from(">I", png, end)[0] != zlib.crc32(png[start + 4 : end]):
            raise ValueError("a wrong checksum")
        chunks.append(png[start : end + 4])
        start = end + 4
    return chunks
