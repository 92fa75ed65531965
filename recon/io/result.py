"""A volume in memory, with its provenance."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Unpack

from recon.arrays import Array
from recon.io.base.output import atomic
from recon.io.base.provenance import Provenance
from recon.io.formats import check_volume_output, write_volume
from recon.io.volumes.nexus import open_volume
from recon.options import Options, options_of
from recon.options.solving import WriteOptions
from recon.options.table import documented
from recon.summary import plural


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Provenance):
    """A volume, and how it was made. `recon.reconstruct` and `recon.read_volume` return one.

    Attributes
    ----------
    volume, units
        (z, y, x), in 1/mm, counts/mm or Bq/mL; per pixel if the scan has no pixel size.
    grid, z, first_slice, geometry
        Where the voxels are, in mm and in slices from the file's first row; and the rays.
    source, read_options, settings
        `reconstruct(read(source["file"], **read_options), **settings)` repeats the run.
    chosen, iterations, stop_reasons, stop_reason
        For each slice: the settings picked from the data, and when and why it stopped; in sum.
    history
        (iteration, slice) tables. A slice that has stopped repeats its last value.
    notes, versions
        What was assumed or corrected, and by which software.
    warnings
        Those of the notes that say why the volume may be wrong.
    """

    volume: Array

    def __repr__(self) -> str:
        doubts = f", with {plural(len(self.warnings), 'warning')}" if self.warnings else ""
        return f"<Result of {self.settings['method']}: {self.shape} in {self.units}{doubts}>"

    @documented("writing")
    def save(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        **options: Unpack[WriteOptions],
    ) -> None:
        """Write the volume, in the format that the ending of `path` names.

        Parameters
        ----------
        path
            HDF5 (.h5), TIFF (.tif), OME-Zarr (.zarr), NIfTI (.nii, .nii.gz), DICOM (.dcm) or
            Interfile (.hv). With no ending, a folder with a TIFF for each slice.
        overwrite
            Replace what is there, unless it was an input.
        **options
        """
        path, writing = Path(path), Options(("writing",), options)
        inputs = map(Path, self.source.get("all_files", [self.source.get("file", "")]))
        format = check_volume_output(path, writing, overwrite, inputs)
        with atomic(path, overwrite, owns=format.owns_folder) as partial:
            write_volume(partial, path, self.volume, self, writing)


def read_result(path: Path) -> Result:
    volume, provenance = open_volume(path)
    return Result(volume=volume[:, :, :], **vars(_as_it_ran(provenance)))


def _as_it_ran(stored: Provenance) -> Provenance:
    """Without the options that older releases stored but never used, and that are now refused."""
    known, given, settings = options_of("reading"), stored.read_options, dict(stored.settings)
    format = stored.source.get("format", "").split(" ")[0]
    unused = {name for name in given if name in known and known[name].fault(given)}
    unused |= {"dataset"} if format in ("DICOM", "Interfile", "Nikon", "Bruker") else set()
    unused |= {"views_per_head", "frame_size"} if format == "DICOM" else set()
    if settings.keys() & options_of("physics"):
        settings["model"] = "joseph"
    kept = {name: value for name, value in given.items() if name not in unused}
    return replace(stored, read_options=kept, settings=settings)
