"""An image as PNG."""

from pathlib import Path

from recon.io.base.format import Format, Image
from recon.io.base.guard import reading


def _read_png(path: Path) -> Image:
    from matplotlib.image import imread

    with reading(path):
        values = imread(path, format="png")
    return Image(values if values.ndim == 2 else values[..., :3].mean(axis=2))


FORMAT = Format(name="PNG", recognise=lambda _, head: head[:4] == b"\x89PNG", read_image=_read_png)
