"""Rewrite a scan or a volume in another format."""

import math
from pathlib import Path

from recon.errors import InputError
from recon.io.base.output import atomic, check_disk, check_output
from recon.io.formats import check_volume_output, output_format, write_scan, write_volume
from recon.io.volumes.nexus import is_volume, open_volume
from recon.notes import refuse_warnings, warning
from recon.options import Options
from recon.pipeline.planning.axis import open_scan, settle_axis
from recon.stamps import noting_files


def convert_file(source: Path, output: Path, options: Options) -> tuple[str, tuple[str, ...]]:
    """Returns what was written, and what was assumed."""
    if is_volume(source):
        return "volume", _convert_volume(source, output, options)
    format = output_format(output, of_scan=True)[1]
    check_output(output, options.overwrite, [source])
    if options.of("writing").given:
        raise InputError(f"{source} is a scan, which keeps its raw values. Leave out --bits.")
    scan = open_scan(source, options)
    if options.center == "auto":
        scan = settle_axis(scan).scan
    refuse_warnings(scan.origin.notes, options.strict)
    check_output(output, options.overwrite, scan.origin.files)
    check_disk(output, math.prod(scan.shape) * scan.projections.dtype.itemsize)
    with atomic(output, options.overwrite, scan.origin.stamps) as partial:
        write_scan(partial, output, scan)
    return f"{format.name} scan", scan.origin.notes


def _convert_volume(source: Path, output: Path, options: Options) -> tuple[str, ...]:
    format = check_volume_output(output, options, options.overwrite, [source])
    if options.of("reading").given:
        raise InputError(f"{source} is a volume, so options for reading a scan do not apply.")
    with noting_files() as files:
        volume, provenance = open_volume(source)
    notes = tuple(warning(text) for text in provenance.warnings)
    refuse_warnings(notes, options.strict)
    with atomic(output, options.overwrite, files, format.owns_folder) as partial:
        return notes + write_volume(partial, output, volume, provenance, options)
