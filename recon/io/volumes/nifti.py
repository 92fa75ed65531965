"""A volume as NIfTI."""

import gzip
import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from recon.io.base.format import Format, Image, check_fits
from recon.io.base.guard import reading
from recon.io.base.planes import Planes
from recon.io.base.provenance import places_of
from recon.notes import warning
from recon.units import mm_per

_SUFFIXES = (".nii", ".nii.gz")
_SQUARE = 0.9998  # The cosine of about a degree


def _read_nifti(path: Path) -> Image:
    """Turned to recon's (z, y, x), with y downwards in the array, whatever the file's order."""
    import nibabel

    with reading(path):
        image: Any = nibabel.load(path)
        check_fits(path, image.shape)
        upright = nibabel.as_closest_canonical(nibabel.squeeze_image(image))
        values = np.atleast_3d(np.asarray(upright.dataobj)).T[:, ::-1]
        zooms, scale = upright.header.get_zooms(), mm_per(upright.header.get_xyzt_units()[0])
        description = upright.header["descrip"].item().decode(errors="replace")
        source = _own_source(image.header)
    voxel, spacing = (float(zooms[axis]) * scale if scale else None for axis in (0, -1))
    found = Image(values, voxel, spacing, description.partition("recon, ")[2])
    if values.ndim != 3 or (source is not None and "patient_frame" not in source):
        return found
    affine = upright.affine[:3] * (scale or 1)
    right, front, head = (
        affine[axis, 3] + affine[axis, axis] * np.arange(size)
        for axis, size in enumerate(values.shape[::-1])
    )
    if source is not None:  # Back in the order in which it was reconstructed
        places = head[::-1], -front[::-1], -right[::-1]
        return replace(
            found, values=values[::-1, :, ::-1], places=places, frame=source["patient_frame"]
        )
    if (np.diag(affine) < _SQUARE * np.linalg.norm(affine[:, :3], axis=0)).any():
        found = replace(found, notes=(warning(f"{path} is oblique, but was taken as upright."),))
    is_placed = scale or image.header["sform_code"] or image.header["qform_code"]
    return replace(found, places=(head, -front[::-1], -right)) if is_placed else found


def _own_source(header: Any) -> dict[str, Any] | None:
    """The record in a file that recon wrote."""
    for extension in header.extensions:
        with suppress(ValueError, KeyError, TypeError):
            return dict(json.loads(extension.get_content())["source"])
    return None


def _write_nifti(path: Path, name: str, planes: Planes) -> None:
    """NIfTI's first axis is x and varies fastest, which is C order for (z, y, x)."""
    from nibabel.nifti1 import Nifti1Extension, Nifti1Header

    provenance = planes.provenance
    voxel = provenance.grid.voxel_size
    affine = np.diag([voxel, -voxel, provenance.geometry.slice_spacing, 1.0])
    affine[:3, 3] = provenance.grid.x[0], provenance.grid.y[0], provenance.z[0]
    if (places := places_of(provenance)) is not None:  # NIfTI's axes point right, front and up.
        affine[:3, :3] = -np.abs(affine[:3, :3])
        affine[:3, 3] = -places[2][0], -places[1][0], places[0][0]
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
