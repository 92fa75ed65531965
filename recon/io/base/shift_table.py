"""A text file with the shift of each view."""

import re
from pathlib import Path

import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.io.base.tables import Quantity, read_named_column, read_rows
from recon.io.base.text import read_text

_ACROSS = Quantity("shift", (r"(?<![a-z])(d?[xu]|[xu]shifts?|shifts?[xu])(?![a-z])|col|horiz",))
_DOWN = Quantity("row shift", (r"(?<![a-z])(d?[yv]|[yv]shifts?|shifts?[yv])(?![a-z])|row|vert",))
_EITHER = Quantity("shift", ("shift",))
_A_LENGTH = re.compile(r"(?im)^.*shift.*[(\[_ ](mm|[u\u00b5\u03bcn]m|microns?)\b.*$")


def read_shifts(path: Path) -> Array:
    """(view, 2): columns and rows. A header may name them, and a first column may count lines."""
    if (stated := _A_LENGTH.search(read_text(path))) and not re.search(r"\d|pix|px", stated[0]):
        raise InputError(f"{path} gives shifts in {stated[1]}. Give them in pixels.")
    across, down = (read_named_column(path, wanted) for wanted in (_ACROSS, _DOWN))
    if across is None and down is None:
        across = read_named_column(path, _EITHER)
    if (named := down if across is None else across) is not None:
        return np.array([0 * named if one is None else one for one in (across, down)]).T
    table = read_rows(path, _ACROSS)
    table = table.T if len(table) <= 2 and table.shape[1] > 3 else table
    if table.shape[1] > 1 and table[0, 0] in (0, 1) and (np.diff(table[:, 0]) == 1).all():
        table = table[:, 1:]
    if table.shape[1] > 2:
        raise InputError(
            f"{path} has {table.shape[1]} columns. Name two of them x and y, in a header."
        )
    return np.pad(table, ((0, 0), (0, 2 - table.shape[1])))
