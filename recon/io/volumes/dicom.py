"""A volume as DICOM NM."""

from pathlib import Path
from typing import Any

import numpy as np

from recon.errors import InputError
from recon.io.base.format import Format
from recon.io.base.planes import Planes
from recon.io.scans.dicom import is_dicom_file, opened

_PATIENT_AND_STUDY = (
    "SpecificCharacterSet", "PatientName", "PatientID", "PatientBirthDate", "PatientSex",
    "StudyDate", "StudyTime", "StudyID", "AccessionNumber", "ReferringPhysicianName",
    "StudyInstanceUID", "FrameOfReferenceUID",
)  # fmt: skip


def check_dicom_output(length_unit: str, shape: tuple[int, int, int]) -> None:
    if length_unit != "mm" or 2 * np.prod(shape, dtype=float) >= 2**32:
        raise InputError("DICOM needs a --pixel-size, and a volume under 4 GB. Or write .h5.")


def write_dicom(path: Path, name: str, planes: Planes) -> None:
    """RECON TOMO, in the patient, study and frame of reference of a DICOM scan that is at hand."""
    from pydicom import Dataset, FileMetaDataset, uid
    from pydicom.valuerep import format_number_as_ds

    provenance = planes.provenance

    def decimals(*values: float) -> list[str]:
        return [format_number_as_ds(float(value)) for value in values]

    volume = np.array(list(planes))[::-1]  # Row 0 is at the head, and DICOM's z rises towards it.
    slope = float(decimals(np.abs(volume).max() / 32767 or 1)[0])
    file: Any = Dataset()
    for key in _PATIENT_AND_STUDY[1:]:
        setattr(file, key, uid.generate_uid() if key.endswith("UID") else "")
    source = Path(provenance.source.get("file", ""))
    if provenance.source.get("format") == "DICOM NM" and is_dicom_file(source):
        with opened(source, pixels=False) as scan:
            for key in _PATIENT_AND_STUDY:
                if key in scan and (
                    key != "FrameOfReferenceUID" or "patient_origin" in provenance.source
                ):
                    file[key] = scan[key]

    grid, spacing, slices = provenance.grid, provenance.geometry.slice_spacing, len(volume)
    x, y, z = provenance.source.get("patient_origin", (0, 0, 0))
    head, mapping, unit = Dataset(), Dataset(), Dataset()
    head.ImagePositionPatient = decimals(x + grid.x[0], y - grid.y[0], z - provenance.z[-1])
    head.ImageOrientationPatient, head.CollimatorType = [1, 0, 0, 0, 1, 0], ""
    unit.CodeValue = unit.CodeMeaning = provenance.units.replace("counts", "{counts}").removeprefix(
        "1"
    )
    unit.CodingSchemeDesignator = "UCUM"
    mapping.add_new("RealWorldValueFirstValueMapped", "SS", -32767)
    mapping.add_new("RealWorldValueLastValueMapped", "SS", 32767)
    mapping.RealWorldValueSlope, mapping.RealWorldValueIntercept = slope, 0.0
    mapping.MeasurementUnitsCodeSequence, mapping.LUTLabel = [unit], "recon"
    mapping.LUTExplanation = provenance.units
    kind = "EMISSION" if provenance.source["kind"] == "emission" else "TRANSMISSION"
    file.update(
        {
            "SOPClassUID": uid.NuclearMedicineImageStorage,
            "SOPInstanceUID": uid.generate_uid(),
            "SeriesInstanceUID": uid.generate_uid(),
            "Modality": "NM",
            "Manufacturer": "recon",
            "SeriesDescription": f"recon {provenance.settings['method']}, research use only",
            "ImageType": ["DERIVED", "PRIMARY", "RECON TOMO", kind],
            "NumberOfFrames": slices,
            "NumberOfSlices": slices,
            "NumberOfDetectors": 1,
            "NumberOfEnergyWindows": 1,
            "NumberOfRotations": 1,
            "FrameIncrementPointer": 0x00540080,
            "SliceVector": list(range(1, slices + 1)),
            "DetectorInformationSequence": [head],
            "RealWorldValueMappingSequence": [mapping],
            "PixelSpacing": decimals(grid.voxel_size, grid.voxel_size),
            "SliceThickness": decimals(spacing),
            "SpacingBetweenSlices": decimals(spacing),
            "RescaleSlope": decimals(slope),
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
    file.add_new(
        "PixelData", "OW", np.rint(volume / slope).clip(-32767, 32767).astype("<i2").tobytes()
    )
    file.file_meta = FileMetaDataset()
    file.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    file.save_as(path, enforce_file_format=True)


FORMAT = Format(
    name="DICOM", suffixes=(".dcm",), write_volume=write_dicom, check_volume=check_dicom_output
)
