"""Rewrite a scan or a volume in another format."""

from pathlib import Path

from recon.errors import InputError
from recon.io.base.output import atomic, check_output
from recon.io.formats import output_format, write_scan, write_volume
from recon.io.volumes.nexus import is_volume, open_volume
from recon.options import Options
from recon.pipeline.planning.axis import open_scan, settle_axis


def convert_file(source: Path, output: Path, options: Options) -> tuple[str, tuple[str, ...]]:
    """Returns what was written, and what was assumed."""
    is_scan = not is_volume(source)
    format = output_format(output, is_scan)[1]
    check_output(output, options.overwrite, [source])
    if not is_scan:
        if options.of("reading").given:
            raise InputError(f"{source} is a volume, so options for reading a scan do not apply.")
        with atomic(output, options.overwrite) as partial:
            write_volume(partial, output, *open_volume(source))
        return "volume", ()
    scan = open_scan(source, options)
    if options.center == "auto":
        scan = settle_axis(scan)[0]
    check_output(output, options.overwrite, scan.origin.files)
    with atomic(output, options.overwrite) as partial:
        write_scan(partial, output, scan)
    return f"{format.name} scan", scan.origin.notes
