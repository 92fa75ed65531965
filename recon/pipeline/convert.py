"""Rewrite a scan or a volume in another format."""

from pathlib import Path

from recon.errors import InputError
from recon.io.exchange import write_exchange
from recon.io.export import split_suffix, write_volume
from recon.io.nxtomo import write_nxtomo
from recon.io.options import ReadOptions
from recon.io.output import atomic, check_output
from recon.io.reader import read_scan
from recon.io.volume import is_volume, open_volume


def convert(
    source: Path, output: Path, options: ReadOptions, overwrite: bool
) -> tuple[str, tuple[str, ...]]:
    """Returns what was written, and what was assumed."""
    _, format = split_suffix(output)
    check_output(output, overwrite, [source])
    if is_volume(source):
        if options.given():
            raise InputError(f"{source} is a volume, so options for reading a scan do not apply.")
        with atomic(output, overwrite) as partial:
            write_volume(partial, output, *open_volume(source))
        return "volume", ()
    if format != "hdf5":
        raise InputError(
            f"{source} is a scan, which converts to Data Exchange (.h5) or NXtomo (.nx, .nxs). "
            "For a volume, use recon run."
        )
    scan = read_scan(source, options)
    check_output(output, overwrite, scan.origin.files)
    as_nexus = output.suffix.lower() in (".nx", ".nxs")
    with atomic(output, overwrite) as partial:
        (write_nxtomo if as_nexus else write_exchange)(partial, scan)
    return f"{'NXtomo' if as_nexus else 'Data Exchange'} scan", scan.origin.notes
