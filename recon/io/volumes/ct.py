"""A folder of axial DICOM CT slices."""

from pathlib import Path

import numpy as np

from recon.errors import InputError
from recon.io.base.format import Format, Image
from recon.io.cameras.dicom_files import (
    frame_of,
    is_dicom_file,
    opened,
    pixels_of,
    value_of,
    values_of,
    words_of,
)

_EFFECTIVE_KEV_PER_KV = 0.58


def dicom_files(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.iterdir()) if is_dicom_file(path)]


def _read(folder: Path) -> Image | None:
    if not dicom_files(folder):
        return None
    planes, layouts = {}, set()
    for path in dicom_files(folder):
        with opened(path) as file:
            if file.get("Modality") != "CT" or "LOCALIZER" in words_of(file, "ImageType"):
                continue
            x, y, z = values_of(file, "ImagePositionPatient")
            cosines = tuple(np.round(values_of(file, "ImageOrientationPatient"), 3))
            spacing = tuple(values_of(file, "PixelSpacing"))
            corner, shape = (round(x, 1), round(y, 1)), (file.Rows, file.Columns)
            layouts.add((file.SeriesInstanceUID, corner, cosines, spacing, shape))
            slope = value_of(file, "RescaleSlope") or 1
            values = pixels_of(file, path)[0].astype(np.float32) * slope
            if z in planes:
                raise InputError(f"{folder} holds two CT slices at z = {z:g} mm. Keep one series.")
            planes[z] = values + (value_of(file, "RescaleIntercept") or 0)
            kilovolts, frame = value_of(file, "KVP"), frame_of(file)
    if len(layouts) != 1 or len(planes) < 2:
        raise InputError(
            f"{folder} must hold one CT series of two or more slices. Move the rest out."
        )
    if np.abs(cosines).tolist() != [1, 0, 0, 0, 1, 0] or len(spacing) != 2 or min(spacing) <= 0:
        raise InputError(f"The CT in {folder} is not axial. Export it with no tilt.")
    volume = np.array([planes[z] for z in sorted(planes)])
    ys = y + cosines[4] * spacing[0] * np.arange(volume.shape[1])
    xs = x + cosines[0] * spacing[1] * np.arange(volume.shape[2])
    places, kev = (np.array(sorted(planes)), ys, xs), _EFFECTIVE_KEV_PER_KV * (kilovolts or 120)
    return Image(volume, unit="HU", places=places, frame=frame, kev=kev)


FORMAT = Format(
    name="DICOM CT", recognise=lambda path, head: not head and path.is_dir(), read_image=_read
)
