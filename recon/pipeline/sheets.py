"""What the pictures that carry a user's text share."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def printable(text: str) -> str:
    """A file's name may hold bytes that are not UTF-8."""
    return text.encode(errors="replace").decode()


def save_titled(figure: "Figure", title: str, path: Path, dots_per_inch: int) -> None:
    figure.suptitle(printable(title), parse_math=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A name in a script that the font lacks.
        figure.savefig(path, format="png", dpi=dots_per_inch, pil_kwargs={"compress_level": 2})
