"""Where a DICOM NM scan lies in its patient.

The makers' rules are those that PyTomography records. No maker's own file has been tried here.
"""

from typing import Any

import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.io.cameras.acquisition import Acquisition, axis_column
from recon.io.cameras.dicom_files import frame_of, value_of, values_of, words_of
from recon.notes import warning

_ALONG = 0.9  # The least cosine between directions that agree


def place(scan: Acquisition, file: Any, heads: list[Any], owners: Array) -> None:
    """Turn the frames as a camera sees an upright patient, and place the axis.

    `owners` is each view's head.
    """
    height, width = values_of(file, "PixelSpacing") or (None, None)
    cosines = [np.reshape(values_of(head, "ImageOrientationPatient"), (-1, 3)) for head in heads]
    if len(cosines[0]) == 2 and abs(cosines[0][0, 2]) > _ALONG:  # Rows run along the body.
        scan.frames, height, width = scan.frames.swapaxes(2, 3), width, height
        cosines = [one[::-1] for one in cosines]
    _, _, rows, columns = scan.frames.shape
    shifts = [value_of(head, "CenterOfRotationOffset") or 0 for head in heads]
    is_corrected = "COR" in words_of(file, "CorrectedImage")
    stored_center = axis_column(columns, [] if is_corrected else shifts, width, scan.notes)
    is_mirrored = _turn_upright(scan, cosines, owners.clip(0, len(heads) - 1))
    center = columns - 1 - stored_center if is_mirrored else stored_center
    scan.facts.update(pixel_size=width, pixel_height=height, center=center)

    corner = np.array(values_of(heads[0], "ImagePositionPatient"))
    if not (width and height and len(corner) == 3 and len(cosines[0]) == 2):
        scan.centre_on_the_detector()
        return
    standard = corner + stored_center * width * cosines[0][0]
    rule, (x, y) = _makers_axis(file, corner, standard, (columns - 1) / 2 * width)
    top = corner[2] + (rows - 1) * height * (cosines[0][1, 2] > 0)
    scan.facts.update(patient_origin=np.array([x, y, top]), patient_frame=frame_of(file))
    scan.notes.append(f"Placed the axis at x = {x:.1f}, y = {y:.1f} mm in the patient, by {rule}.")


def _makers_axis(
    file: Any, corner: Array, standard: Array, half_width: float
) -> tuple[str, tuple[float, float]]:
    maker = " ".join(words_of(file, "Manufacturer")).replace("GENERAL ELECTRIC", "GE").split()[:1]
    if maker in (["GE"], ["GEMS"]):
        rule = "GE's rule: the position is that of a slice's first voxel"
        return rule, (corner[0] + half_width, corner[1] + half_width)
    if maker == ["MEDISO"]:
        return "Mediso's rule, which is unconfirmed", (corner[0] + half_width, 0.0)
    if corner[1] == 0 and corner[0] == 0:  # By the standard, the axis would be half a field off.
        table = value_of((file.get("RotationInformationSequence") or [{}])[0], "TableHeight") or 0
        rule = "Siemens's rule: it is the table's height above the origin"
        return rule, (0.0, table if _is_prone(file) else -table)
    return "the standard's rule: it lies in the plane of the first frame", tuple(standard[:2])


def _is_prone(file: Any) -> bool:
    postures = file.get("PatientOrientationCodeSequence") or ()
    codes = (c for one in postures for c in one.get("PatientOrientationModifierCodeSequence") or ())
    is_coded = any("PRONE" in words_of(code, "CodeMeaning") for code in codes)
    return is_coded or words_of(file, "PatientPosition") in (["HFP"], ["FFP"])


def _turn_upright(scan: Acquisition, cosines: list[Array], owners: Array) -> bool:
    """Returns whether the first head was mirrored. A head's cosines are those of its first view."""
    starts, changes = scan.of_views("start"), dict[int, tuple[int, int]]()
    for head in dict.fromkeys(owners.tolist()):
        if len(own := cosines[head]) != 2 or (changes and np.array_equal(own, cosines[0])):
            changes[head] = next(iter(changes.values()), (1, 1))  # Some copy the first head's.
            continue
        if abs(own[1, 2]) < _ALONG:
            raise InputError("The frames are oblique to the patient's axis. Export them as taken.")
        angle = None if starts is None else np.radians(starts[owners == head][0])
        along = 1.0 if angle is None else own[0] @ (-np.cos(angle), np.sin(angle), 0)
        if abs(along) < _ALONG:
            doubt = "The frames' orientation does not fit their angles: check left and right."
            scan.notes.append(warning(doubt))
        changes[head] = -1 if own[1, 2] > 0 else 1, -1 if along < -_ALONG else 1
    for head, (down, across) in changes.items():
        if (down, across) != (1, 1):
            scan.frames[:, owners == head] = scan.frames[:, owners == head, ::down, ::across]
            scan.notes.append("Turned or mirrored the frames, as their orientation tags say.")
    return next(iter(changes.values()))[1] < 0
