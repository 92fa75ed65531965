"""A scan's geometry from a table of vectors, given as an option or kept in its file."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from recon.errors import InputError
from recon.geometry import VectorBeam
from recon.io.base.format import read_whole
from recon.io.base.paths import split_reference
from recon.io.base.raw_scan import RawScan
from recon.io.base.tables import Quantity, read_rows
from recon.io.formats import holds_arrays, open_reference
from recon.options import Options, options_of
from recon.options.kinds import unless_auto
from recon.scan import Origin


def read_vectors(given: Any, home: Path | None = None) -> Any:
    if not isinstance(given, str | os.PathLike):
        return given
    if not holds_arrays(path := split_reference(given, home)[0]):
        return read_rows(path, Quantity("vector", ()))
    return read_whole(path, open_reference(given, "--vectors", home, rank=2))


def beam_of_vectors(
    table: Any, rows: int, columns: int, named: str | None, notes: list[str]
) -> VectorBeam:
    """With no name, a table whose first vectors are units is of a parallel beam."""
    if named is None:
        try:
            lengths = np.linalg.norm(np.reshape(table, (-1, 4, 3))[:, 0].astype(float), axis=1)
        except (TypeError, ValueError):  # Its check comes later.
            lengths = np.zeros(1)
        named = "parallel" if np.allclose(lengths, 1, atol=1e-3) else "cone"
        notes.append(f"Took --vectors to be of a {named} beam (--geometry).")
    return VectorBeam.from_vectors(table, rows, columns, named)


def vector_geometry(
    raw: RawScan,
    options: Options,
    path: Path,
    whole: tuple[int, ...],
    kept: tuple[int, int],
    origin: Origin,
) -> VectorBeam:
    """The table describes the `whole` file's frames, after any flip. `kept` is rows and columns."""
    is_own = options.vectors is None
    if is_own and (fault := options_of("reading")["vectors"].fault(options.given)):
        raise InputError(f"{path} holds vectors, so {fault}".replace("Give one", "Leave it out"))
    table = raw.facts["vectors"] if is_own else read_vectors(options.vectors, path)
    named = options.geometry or (raw.facts["geometry"] if is_own else None)
    beam = beam_of_vectors(table, whole[1], whole[2], named, raw.notes)
    parts = beam.parts
    if len(parts) != whole[0]:
        raise InputError(
            f"--vectors has {len(parts)} views, but the scan {whole[0]}. Give each one."
        )
    down = origin.to_file_row((kept[0] - 1) / 2) - (whole[1] - 1) / 2
    across = origin.to_file_column((kept[1] - 1) / 2) - (whole[2] - 1) / 2
    parts[:, 1] += down * parts[:, 3] + across * np.sign(origin.column_step) * parts[:, 2]
    parts[:, 2:] *= np.array([[abs(origin.column_step)], [origin.row_step]])
    beam = VectorBeam.from_vectors(parts, *kept, "cone" if beam.is_cone else "parallel")
    if options.center is not None or (is_own and raw.facts["center"] is None):
        center = unless_auto(options.center)
        beam = replace(beam, center=None if center is None else origin.from_file_column(center))
    if is_own and raw.facts["pixel_size"] is None:
        beam = (
            replace(beam, pixel_size=None, pixel_height=None)
            if beam.pitch == beam.row_pitch == 1
            else beam
        )
    return beam
