"""A volume as DICOM NM, of the type RECON TOMO."""

import copy
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.camera import CENTRED
from recon.errors import InputError
from recon.io.base.format import Format, Image
from recon.io.base.planes import Planes
from recon.io.base.provenance import Provenance, places_in_patient, places_of
from recon.io.cameras.dicom_files import (
    frame_of,
    is_dicom,
    is_dicom_file,
    opened,
    pixels_of,
    value_of,
    values_of,
    words_of,
)
from recon.io.cameras.reader import projection_files

# Copied from the scan. The first are required, if only as empty values.
_REQUIRED = (
    "PatientName", "PatientID", "PatientBirthDate", "PatientSex", "StudyDate", "StudyTime",
    "StudyID", "AccessionNumber", "ReferringPhysicianName", "PositionReferenceIndicator",
    "CountsAccumulated", "PatientOrientationCodeSequence", "PatientGantryRelationshipCodeSequence",
    "EnergyWindowInformationSequence", "RadiopharmaceuticalInformationSequence", "Laterality",
)  # fmt: skip
_OPTIONAL = (
    "SpecificCharacterSet", "StudyInstanceUID", "StudyDescription", "SeriesDate", "SeriesTime",
    "AcquisitionDate", "AcquisitionTime", "PatientWeight", "PatientSize", "PatientAge",
)  # fmt: skip
_OF_A_ROTATION = (
    "StartAngle", "AngularStep", "RotationDirection", "ScanArc", "ActualFrameDuration",
    "NumberOfFramesInRotation",
)  # fmt: skip
_UCUM = {"1/mm": "/mm", "counts/mm": "{counts}/mm", "Bq/mL": "Bq/ml"}
_MAKERS_DIVISOR = 0x00331038


def check_dicom_output(length_unit: str, shape: tuple[int, int, int]) -> None:
    if length_unit != "mm" or 2 * np.prod(shape, dtype=float) >= 2**32:
        raise InputError("DICOM needs a --pixel-size, and a volume under 4 GB. Or write .h5.")


def _item(**values: Any) -> Any:
    from pydicom import Dataset

    item: Any = Dataset()
    item.update(values)
    return item


def _decimals(*values: float) -> list[str]:
    from pydicom.valuerep import format_number_as_ds

    return [format_number_as_ds(float(value)) for value in values]


def _scan_at_hand(provenance: Provenance) -> Path | None:
    source = Path(provenance.source.get("file", ""))
    if provenance.source.get("format") != "DICOM NM":
        return None
    try:
        return next(filter(is_dicom_file, projection_files(source)), None)
    except InputError:
        return None


def _inherit(file: Any, scan: Any, provenance: Provenance) -> None:
    """The patient and the study, and what dosimetry needs of the acquisition."""
    if provenance.source.get("patient_frame", CENTRED) not in (CENTRED, frame_of(scan)):
        return  # Another scan has taken the file's name.
    is_placed = "patient_origin" in provenance.source
    is_placed &= provenance.source.get("patient_frame") != CENTRED
    for key in (*_REQUIRED, *_OPTIONAL, *["FrameOfReferenceUID"] * is_placed):
        if key in scan and (key in _REQUIRED or scan[key].value):
            file[key] = copy.deepcopy(scan[key])
    file.remove_private_tags()
    for drug in file.RadiopharmaceuticalInformationSequence:
        drug.setdefault("RadionuclideCodeSequence", [])
    # The standard allows a volume one window, so it gets the one that was reconstructed.
    windows, peak = file.EnergyWindowInformationSequence, provenance.source.get("photopeak", 0)
    file.EnergyWindowInformationSequence = sorted(windows, key=lambda w: abs(_middle(w) - peak))[:1]
    turn = (scan.get("RotationInformationSequence") or [{}])[0]
    if all(turn.get(key) is not None for key in _OF_A_ROTATION):
        own = {key: turn.get(key) for key in _OF_A_ROTATION}
        own["RotationDirection"] = str(own["RotationDirection"])[:2]
        file.RotationInformationSequence = [_item(**own)]


def _middle(window: Any) -> float:
    ranges = window.get("EnergyWindowRangeSequence") or ()
    ends = [
        v
        for one in ranges
        for s in ("Lower", "Upper")
        for v in values_of(one, f"EnergyWindow{s}Limit")
    ]
    return (min(ends, default=0) + max(ends, default=0)) / 2


def _corrections(provenance: Provenance) -> list[str]:
    made = {
        "ATTN": "attenuation" in provenance.settings,
        "SCAT": bool(np.any(provenance.settings.get("background", 0))),
        "DECY": "decay_corrected_to" in provenance.source,
    }
    return [name for name, is_made in made.items() if is_made]


def _mapping(units: str, slope: float) -> Any:
    unit = _item(
        CodeValue=_UCUM.get(units, units), CodeMeaning=units, CodingSchemeDesignator="UCUM"
    )
    mapping = _item(RealWorldValueSlope=slope, RealWorldValueIntercept=0.0, LUTLabel="recon")
    mapping.add_new("RealWorldValueFirstValueMapped", "SS", -32767)
    mapping.add_new("RealWorldValueLastValueMapped", "SS", 32767)
    mapping.MeasurementUnitsCodeSequence, mapping.LUTExplanation = [unit], units
    return mapping


def write_dicom(path: Path, name: str, planes: Planes) -> None:
    """In the patient, study and frame of reference of a DICOM scan that is at hand."""
    from pydicom import FileMetaDataset, uid

    provenance = planes.provenance
    volume = np.array(list(planes))[::-1]  # Row 0 is at the head, and DICOM's z rises towards it.
    slope = float(_decimals(np.abs(volume).max() / 32767 or 1)[0])
    file = _item(**dict.fromkeys((*_REQUIRED, "RotationInformationSequence")))
    file.StudyInstanceUID, file.FrameOfReferenceUID = uid.generate_uid(), uid.generate_uid()
    if source := _scan_at_hand(provenance):
        with opened(source, pixels=False) as scan:
            _inherit(file, scan, provenance)

    grid, spacing, slices = provenance.grid, provenance.geometry.slice_spacing, len(volume)
    z, y, x = places_of(provenance) or places_in_patient(np.zeros(3), grid, provenance.z)
    head = _item(ImagePositionPatient=_decimals(x[0], y[0], z[-1]), FocalDistance=None)
    head.ImageOrientationPatient, head.CollimatorType = [1, 0, 0, 0, 1, 0], ""
    kind = "EMISSION" if provenance.source["kind"] == "emission" else "TRANSMISSION"
    file.update(
        {
            "SOPClassUID": uid.NuclearMedicineImageStorage,
            "SOPInstanceUID": uid.generate_uid(),
            "SeriesInstanceUID": uid.generate_uid(),
            "SeriesNumber": 1000,
            "InstanceNumber": 1,
            "Modality": "NM",
            "Manufacturer": "recon",
            "SeriesDescription": f"recon {provenance.settings['method']}, research use only",
            "ImageType": ["DERIVED", "PRIMARY", "RECON TOMO", kind],
            "CorrectedImage": _corrections(provenance),
            "NumberOfFrames": slices,
            "NumberOfSlices": slices,
            "NumberOfDetectors": 1,
            "NumberOfEnergyWindows": 1,
            "NumberOfRotations": 1,
            "FrameIncrementPointer": 0x00540080,
            "SliceVector": list(range(1, slices + 1)),
            "DetectorInformationSequence": [head],
            "RealWorldValueMappingSequence": [_mapping(provenance.units, slope)],
            "PixelSpacing": _decimals(grid.voxel_size, grid.voxel_size),
            "SliceThickness": _decimals(spacing),
            "SpacingBetweenSlices": _decimals(spacing),
            "RescaleSlope": _decimals(slope),
            "RescaleIntercept": 0,
            "Rows": grid.size,
            "Columns": grid.size,
            "SamplesPerPixel": 1,
            "PhotometricInterpretation": "MONOCHROME2",
            "BitsAllocated": 16,
            "BitsStored": 16,
            "HighBit": 15,
            "PixelRepresentation": 1,
        }
    )
    levels = np.rint(volume / slope).clip(-32767, 32767).astype("<i2")
    file.add_new("PixelData", "OW", levels.tobytes())
    file.file_meta = FileMetaDataset()
    file.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    file.save_as(path, enforce_file_format=True)


def _scaled(file: Any, levels: Array) -> tuple[Array, str]:
    """With the unit, if the file gives one."""
    if mappings := file.get("RealWorldValueMappingSequence"):
        code = mappings[0].MeasurementUnitsCodeSequence[0].CodeValue
        unit = next((own for own, ucum in _UCUM.items() if ucum == code), code)
        return levels * mappings[0].RealWorldValueSlope + mappings[0].RealWorldValueIntercept, unit
    if _MAKERS_DIVISOR in file:
        divisor = file[_MAKERS_DIVISOR].value
        is_raw = isinstance(divisor, bytes)  # With no dictionary for it, its type is unknown.
        return levels / float(np.frombuffer(divisor, "<f4")[0] if is_raw else divisor), ""
    slope, intercept = value_of(file, "RescaleSlope") or 1, value_of(file, "RescaleIntercept") or 0
    return levels * slope + intercept, ""


def _read(path: Path) -> Image | None:
    with opened(path) as file:
        if "RECON TOMO" not in words_of(file, "ImageType"):
            return None
        values, unit = _scaled(file, pixels_of(file, path).astype(np.float32))
        head = (file.get("DetectorInformationSequence") or [file])[0]
        corner, cosines = (
            values_of(head, key) or values_of(file, key)
            for key in ("ImagePositionPatient", "ImageOrientationPatient")
        )
        down, across = values_of(file, "PixelSpacing")
        apart = value_of(file, "SpacingBetweenSlices") or value_of(file, "SliceThickness") or across
        if np.abs(np.round(cosines, 3)).tolist() != [1, 0, 0, 0, 1, 0] or len(corner) != 3:
            raise InputError(f"{path} has no place, or is not axial. Export transverse slices.")
        steps = apart * cosines[0] * cosines[4], down * cosines[4], across * cosines[0]
        axes = zip(corner[::-1], steps, values.shape, strict=True)
        z, y, x = (first + step * np.arange(count) for first, step, count in axes)
        usual = tuple(slice(None, None, int(np.sign(s))) for s in np.multiply(steps, (-1, 1, 1)))
        places = z[usual[0]], y[usual[1]], x[usual[2]]
        return Image(values[usual], across, abs(apart), unit, "1/cm", (), places, frame_of(file))


FORMAT = Format(
    name="DICOM",
    recognise=is_dicom,
    read_image=_read,
    suffixes=(".dcm",),
    write_volume=write_dicom,
    check_volume=check_dicom_output,
)
