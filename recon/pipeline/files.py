"""Jobs whose results go to files."""

from pathlib import Path

from recon.arrays import Array
from recon.errors import InputError
from recon.io.clinical_export import check_dicom_output
from recon.io.exchange import write_exchange
from recon.io.export import split_suffix, write_volume
from recon.io.nxtomo import write_nxtomo
from recon.io.options import ReadOptions
from recon.io.output import atomic, check_output, scratch_beside
from recon.io.reader import read_scan
from recon.io.record import Record
from recon.io.volume import creating, is_volume, open_volume, write_record
from recon.pipeline.job import Job
from recon.pipeline.progress import progress_bar


def preview_path(output: Path) -> Path:
    return output.with_name(split_suffix(output)[0] + ".png")


def check_run_outputs(output: Path, overwrite: bool, inputs: tuple[Path, ...]) -> None:
    for path in (output, preview_path(output)):
        check_output(path, overwrite, inputs)


def run_to_file(job: Job, output: Path, overwrite: bool, show_progress: bool) -> Record:
    """Slabs go to HDF5 as they finish. Other formats are copied from that, a slice at a time."""
    from recon.pipeline.pictures import Sections, save_preview

    check_run_outputs(output, overwrite, job.inputs)
    _, format = split_suffix(output)
    if format == "dicom":
        check_dicom_output(job.scan.geometry.length_unit, job.shape)
    sections = Sections(job.shape)

    def solve_into(path: Path) -> Record:
        with creating(path, job.shape) as data, progress_bar(job, show_progress) as callback:

            def write(rows: slice, slab: Array) -> None:
                data[rows] = slab
                sections.add(rows, slab)

            record = job.run(write, callback)
            write_record(data.file, record)
        return record

    with atomic(output, overwrite) as partial:
        if format == "hdf5":
            record = solve_into(partial)
        else:
            with scratch_beside(output) as scratch:
                record = solve_into(scratch)
                write_volume(partial, output, *open_volume(scratch))
    with atomic(preview_path(output), overwrite) as partial:
        save_preview(partial, sections, record, job.inputs[0].name if job.inputs else output.name)
    return record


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
