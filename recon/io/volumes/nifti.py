"""A volume as NIfTI."""

import gzip
from pathlib import Path
from typing import Any

import numpy as np

from recon.io.base.format import Format, Image, check_fits
from recon.io.base.guard import reading
from recon.io.base.planes import Planes
from recon.units import mm_per

_SUFFIXES = (".nii", ".nii.gz")


def _read_nifti(path: Path) -> Image:
    """Turned to recon's (z, y, x), with y downwards in the array, whatever the file's order."""
    import nibabel

    with reading(path):
        image: Any = nibabel.load(path)
        check_fits(path, image.shape)
        upright = nibabel.as_closest_canonical(image)
        values = np.atleast_3d(np.asarray(upright.dataobj)).T[:, ::-1]
        zooms, scale = upright.header.get_zooms(), mm_per(upright.header.get_xyzt_units()[0])
        description = upright.header["descrip"].item().decode(errors="replace")
    voxel, spacing = (float(zooms[axis]) * scale if scale else None for axis in (0, -1))
    return Image(values, voxel, spacing, description.partition("recon, ")[2])


def _write_nifti(path: Path, name: str, planes: Planes) -> None:
    """NIfTI's first axis is x and varies fastest, which is C order for (z, y, x)."""
    from nibabel.nifti1 import Nifti1Extension, Nifti1Header

    provenance = planes.provenance
    voxel = provenance.grid.voxel_size
    affine = np.diag([voxel, -voxel, provenance.geometry.slice_spacing, 1.0])
    affine[:3, 3] = provenance.grid.x[0], provenance.grid.y[0], provenance.z[0]
    header = Nifti1Header()
    header.set_data_shape(provenance.shape[::-1])
    header.set_data_dtype(planes.dtype)
    header.set_slope_inter(planes.slope, planes.offset)
    header.set_qform(affine, "scanner")
    header.set_sform(affine, "scanner")
    header.set_xyzt_units("mm" if provenance.geometry.length_unit == "mm" else "unknown")
    header["descrip"] = f"recon, {provenance.units}"
    header.extensions.append(Nifti1Extension("comment", planes.as_json().encode()))
    compressed = name.lower().endswith(".gz")
    with gzip.open(path, "wb", compresslevel=1) if compressed else path.open("wb") as file:
        header.write_to(file)
        file.write(bytes(header.get_data_offset() - file.tell()))
        for plane in planes:
            file.write(plane.tobytes())


FORMAT = Format(
    name="NIfTI",
    recognise=lambda path, head: path.name.lower().endswith(_SUFFIXES),
    read_image=_read_nifti,
    suffixes=_SUFFIXES,
    write_volume=_write_nifti,
    has_levels=True,
)
