"""An MRC tilt series, with the angles that IMOD or SerialEM left beside it."""

import re
from pathlib import Path

from recon.io.base.format import Format
from recon.io.base.raw_scan import AngleList, RawScan
from recon.io.base.tables import ANGLES, read_column
from recon.io.containers.mrc import is_mrc, pixel_sizes
from recon.io.containers.series import frames_of
from recon.options import Options


def _angle_file(path: Path) -> Path | None:
    """Refined angles come before the stage's own."""
    stems = path.stem, path.name, re.sub(r"_(pre)?ali$", "", path.stem)
    names = (path.with_name(stem + suffix) for stem in stems for suffix in (".tlt", ".rawtlt"))
    return next(filter(Path.is_file, names), None)


def _read(path: Path, options: Options) -> RawScan | None:
    if (frames := frames_of([path])).shape[0] == 1:
        return None  # A sinogram
    raw = RawScan("MRC", frames, likely_kind="counts")
    raw.facts["pixel_size"], raw.facts["pixel_height"] = pixel_sizes(path)
    if options.angles is None and (record := _angle_file(path)):
        values, unit = read_column(record, ANGLES)
        raw.angles = AngleList(values, unit or "deg", source=record)
        raw.notes.append(f"Took {record.name} for --angles.")
    return raw


FORMAT = Format(name="MRC", recognise=lambda _, head: is_mrc(head), read_scan=_read)
