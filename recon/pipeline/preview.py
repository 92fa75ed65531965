"""The picture beside a volume. Pillow draws it, as Matplotlib would double a small job's time."""

import json
import math
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from PIL.PngImagePlugin import PngInfo

from recon.arrays import Array
from recon.io.base.provenance import Provenance
from recon.pipeline.sheets import printable

_FEWEST_SLICES_FOR_SECTIONS = 8
# In pixels.
_SLICE, _SECTION = 720, (480, 320)
_LEFT, _TOP, _BOTTOM, _BAR, _TICK = 90, 70, 60, 22, 5


class Sections:
    """The three middle planes of a volume, gathered as its slabs go by."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self.middle = [size // 2 for size in shape]
        self.axial = np.zeros(shape[1:], np.float32)
        self.at_y, self.at_x = (np.zeros((shape[0], size), np.float32) for size in shape[:0:-1])

    def add(self, rows: slice, slab: Array) -> None:
        z, y, x = self.middle
        self.at_y[rows], self.at_x[rows] = slab[:, y], slab[:, :, x]
        if rows.start <= z < rows.stop:
            self.axial[:] = slab[z - rows.start]


def grey_range(*images: Array) -> tuple[float, float]:
    low, high = np.quantile(np.concatenate([image.ravel() for image in images]), [0.005, 0.999])
    return float(low), float(high if high > low else low + 1)


def save_preview(
    path: Path, sections: Sections, provenance: Provenance, name: str, output: str
) -> None:
    unit, half = (
        provenance.geometry.length_unit,
        provenance.grid.size * provenance.grid.voxel_size / 2,
    )
    has_sections = provenance.shape[0] >= _FEWEST_SLICES_FOR_SECTIONS
    images = [sections.axial, *[sections.at_y, sections.at_x[:, ::-1]] * has_sections]
    edge = provenance.geometry.slice_spacing / 2
    down = provenance.z[0] - edge, provenance.z[-1] + edge
    scale = min(_SECTION[0] / (2 * half), _SECTION[1] / (down[1] - down[0]))
    size = max(8, round(2 * half * scale)), max(8, round((down[1] - down[0]) * scale))
    width = _LEFT + _SLICE + (_LEFT + max(size[0], 140)) * has_sections
    sheet = _Sheet((width + 150, _TOP + _SLICE + _BOTTOM), grey_range(*images))
    title = f"{name}: {provenance.settings['method']}, centre {provenance.settings['center']:g}"
    sheet.write((width // 2 + 75, 20), printable(title), "mm", 19)

    (z, y, x), (right, up) = sections.middle, provenance.grid.middle
    across, along = (right - half, right + half), (up - half, up + half)
    title = f"slice {z}: y against x ({unit})"
    sheet.panel(images[0], (_LEFT, _TOP, _SLICE, _SLICE), across, along[::-1], title)
    if has_sections:
        titles = (
            f"y = {provenance.grid.y[y]:.3g}: z against x",
            f"x = {provenance.grid.x[x]:.3g}: z against y",
        )
        tops = 0, _SLICE - _SECTION[1]
        for image, title, top, span in zip(images[1:], titles, tops, (across, along), strict=True):
            box = 2 * _LEFT + _SLICE, _TOP + top, *size
            sheet.panel(image, box, span, down, f"{title} ({unit})")
    low, high = sheet.greys
    bar = width + 105, _TOP, _BAR, _SLICE
    sheet.panel(np.linspace(high, low, 256)[:, None], bar, None, (high, low), provenance.units)
    tags = PngInfo()
    tags.add_text("Source", json.dumps(output))
    sheet.image.save(path, "png", compress_level=2, pnginfo=tags)


def subject_of(preview: Path) -> str | None:
    """The name of the volume that a picture shows, if it is a preview."""
    try:
        with Image.open(preview, formats=["PNG"]) as picture:
            return json.loads(picture.info["Source"])
    except (OSError, ValueError, KeyError):
        return None


class _Sheet:
    def __init__(self, size: tuple[int, int], greys: tuple[float, float]) -> None:
        self.image, self.greys = Image.new("L", size, 255), greys
        self._pen = ImageDraw.Draw(self.image)

    def write(self, place: tuple[float, float], text: str, anchor: str, size: int = 15) -> None:
        self._pen.text(place, " ".join(text.split()), 0, ImageFont.load_default(size), anchor)

    def panel(
        self,
        values: Array,
        box: tuple[int, int, int, int],
        across: tuple[float, float] | None,
        down: tuple[float, float],
        title: str,
    ) -> None:
        """`box` is left, top, width and height. `across` and `down` are the values at its edges."""
        (left, top, width, height), (low, high) = box, self.greys
        levels = (np.clip((values - low) / (high - low), 0, 1) * 255).round().astype(np.uint8)
        how = Image.Resampling.NEAREST if width > 3 * values.shape[1] else Image.Resampling.LANCZOS
        self.image.paste(Image.fromarray(levels).resize((width, height), how), (left, top))
        self._pen.rectangle((left - 1, top - 1, left + width, top + height), outline=0)
        self.write((left + width / 2, top - 8), title, "md", 16)
        for share, label in _ticks(*across, width // 90) if across else ():
            x, y = left + share * width, top + height
            self._pen.line((x, y, x, y + _TICK), 0)
            self.write((x, y + 2 * _TICK), label, "mt")
        for share, label in _ticks(*down, height // 70):
            level = top + share * height
            self._pen.line((left - _TICK, level, left, level), 0)
            self.write((left - 2 * _TICK, level), label, "rm")


def _ticks(start: float, stop: float, most: int) -> list[tuple[float, str]]:
    """Round values between two, each with its share of the way."""
    least_step = abs(stop - start) / max(most, 1)
    decade = 10 ** math.floor(math.log10(least_step))
    step = next(k * decade for k in (1, 2, 5, 10) if k * decade >= least_step)
    first, last = math.ceil(min(start, stop) / step), math.floor(max(start, stop) / step)
    return [((k * step - start) / (stop - start), f"{k * step:g}") for k in range(first, last + 1)]
