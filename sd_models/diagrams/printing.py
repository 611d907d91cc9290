"""A scene as PNG or PDF, through matplotlib."""

from __future__ import annotations

import math
import re
import warnings
import zlib
from pathlib import Path

import matplotlib
from matplotlib import font_manager, patches, path, text, textpath, transforms
from matplotlib.figure import Figure

from builder.drawing.scene import FONTS, PAPER, Outline, Scene, Text
from builder.errors import ModelError, listed
from builder.names import printable
from builder.presentation.text import em_width

_DPI = 200
_MOST_PIXELS = 40e6
_LONGEST_SIDE = 30_000
# PDF readers refuse a larger page.
_LARGEST_PAGE = 14_400
_ALIGNMENTS = {"start": "left", "middle": "center", "end": "right"}
# For the scripts that the first fonts lack.
_MORE_FONTS = ("DejaVu Sans", "Arial Unicode MS", "Microsoft YaHei", "Malgun Gothic", "Noto Sans CJK JP")


def print_scene(scene: Scene, file: Path) -> None:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        _print(scene, file)
    # matplotlib draws a box for a character that no font has, and warns with its number.
    numbers = [number for own in caught for number in re.findall(r"Glyph (\d+)", str(own.message))]
    if lacking := dict.fromkeys(chr(int(number)) for number in numbers):
        raise ModelError(f"no installed font has {listed(lacking)}; install one, or save the diagram as SVG")


def _print(scene: Scene, file: Path) -> None:
    box = scene.bounds()
    scale = min(1.0, _LARGEST_PAGE / max(box.width, box.height))
    width, height = box.width * scale / 72, box.height * scale / 72
    installed = set(font_manager.get_font_names())
    fonts = [name for name in (*FONTS, *_MORE_FONTS) if name in installed]
    # The user's own settings, such as TeX for all text, must not reach the picture.
    with matplotlib.rc_context({"text.usetex": False, "pdf.fonttype": 42, "savefig.bbox": "standard"}):
        figure = Figure(figsize=(width, height))
        place = transforms.Affine2D().translate(-box.left, -box.bottom).scale(1 / box.width, -1 / box.height)
        for mark in scene.marks():
            artist = _text(mark, scale, fonts) if isinstance(mark, Text) else _outline(mark, scale)
            artist.set(transform=place + figure.transFigure, zorder=1)
            figure.add_artist(artist)
        if file.suffix.lower() == ".pdf":
            figure.savefig(file, facecolor=PAPER, metadata={"CreationDate": None, "Title": printable(scene.title)})
        else:
            dpi = min(_DPI, math.sqrt(_MOST_PIXELS / (width * height)), _LONGEST_SIDE / max(width, height))
            # Most of a diagram is blank, so a search for runs alone packs it about as well, in two thirds of the time.
            figure.savefig(file, facecolor=PAPER, dpi=dpi, pil_kwargs={"compress_type": zlib.Z_RLE})


def _outline(outline: Outline, scale: float) -> patches.PathPatch:
    across, down = outline.origin or (0, 0)
    points = [(x + across, y + down) for step in outline.steps for x, y in step]
    codes = [path.Path.CURVE4 if len(step) == 3 else path.Path.LINETO for step in outline.steps for _ in step]
    codes[0] = path.Path.MOVETO
    if outline.closed:
        points.append(points[0])
        codes.append(path.Path.CLOSEPOLY)
    return patches.PathPatch(
        path.Path(points, codes),
        edgecolor=outline.stroke or "none",
        facecolor=outline.fill or "none",
        linewidth=outline.width * scale,
        linestyle=(0, tuple(length / outline.width for length in outline.dashes)) if outline.dashes else "-",
        joinstyle="round",
        capstyle="butt",
        snap=False,
    )


def _text(mark: Text, scale: float, fonts: list[str]) -> text.Text:
    line = printable(mark.text)
    font = font_manager.FontProperties(
        family=fonts,
        style="italic" if mark.italic else "normal",
        weight="bold" if mark.bold else "normal",
        size=mark.size,
    )
    if fonts[0] not in FONTS:
        # A wider font must keep to the room that the layout gave it.
        width = textpath.text_to_path.get_text_width_height_descent(line, font, ismath=False)[0]
        scale *= min(1.0, em_width(line) * mark.size / max(width, 1e-9))
    font.set_size(mark.size * scale)
    alignment = _ALIGNMENTS[mark.anchor]
    return text.Text(mark.x, mark.y, line, color=mark.colour, fontproperties=font, ha=alignment, parse_math=False)
