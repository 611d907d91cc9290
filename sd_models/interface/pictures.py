"""Embedded pictures. One that a file only points to is never read, and its path is never repeated."""

from __future__ import annotations

import base64
import io
from functools import lru_cache

from PIL.PngImagePlugin import PngImageFile

from builder.errors import ModelError

_PREFIX = "data:image/png;base64,"
_MOST_BYTES, _MOST_PIXELS = 5_000_000, 16_000_000


# A template's pictures are on every page.
@lru_cache(maxsize=8)
def checked_picture(text: str) -> str:
    """A PNG data URI, written afresh from the pixels alone. Anything else raises a ModelError that describes it."""
    if not text.startswith("data:"):
        raise ModelError("a picture that is not in the model's file")
    if not text.startswith(_PREFIX):
        raise ModelError("a picture that is not a PNG")
    written = io.BytesIO()
    try:
        png = base64.b64decode("".join(text[len(_PREFIX) :].split()), validate=True)
        picture = PngImageFile(io.BytesIO(png))
        if is_small := len(png) <= _MOST_BYTES and picture.width * picture.height <= _MOST_PIXELS:
            # Its metadata, a colour profile's too, may name the author or the author's folders.
            picture.save(written, "png", icc_profile=None)
    except (OSError, SyntaxError, ValueError):
        raise ModelError("a damaged picture") from None
    if not is_small:
        raise ModelError("a picture that is too large")
    return _PREFIX + base64.b64encode(written.getvalue()).decode()
