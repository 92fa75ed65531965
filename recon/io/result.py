"""A volume in memory, with its record."""

import os
from dataclasses import dataclass
from pathlib import Path

from recon.arrays import Array
from recon.io.export import split_suffix, write_volume
from recon.io.output import atomic, check_output
from recon.io.record import Record
from recon.io.volume import open_volume


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Record):
    """`volume` is (z, y, x), in `units`. See docs/python.md for the other fields."""

    volume: Array

    def __repr__(self) -> str:
        return f"<Result of {self.settings['method']}: {self.shape} in {self.units}>"

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write HDF5 (.h5), TIFF (.tif), NIfTI (.nii, .nii.gz), DICOM (.dcm) or Interfile (.hv)."""
        path = Path(path)
        split_suffix(path)
        check_output(
            path, overwrite, map(Path, self.source.get("all_files", [self.source.get("file", "")]))
        )
        with atomic(path, overwrite) as partial:
            write_volume(partial, path, self.volume, self)


def read_result(path: Path) -> Result:
    volume, record = open_volume(path)
    return Result(volume=volume[:, :, :], **vars(record))
