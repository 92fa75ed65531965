"""Write a volume as Interfile or as DICOM NM."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.io.detect import exists, sniff
from recon.io.record import Record

_HEADER_BYTES = 2048
_PATIENT_AND_STUDY = (
    "SpecificCharacterSet", "PatientName", "PatientID", "PatientBirthDate", "PatientSex",
    "StudyDate", "StudyTime", "StudyID", "AccessionNumber", "ReferringPhysicianName",
    "StudyInstanceUID", "FrameOfReferenceUID",
)  # fmt: skip


def write_interfile(path: Path, name: str, planes: Iterator[Array], record: Record) -> None:
    """One file, header first, as the standard allows: two could not appear together."""
    slices, size, voxel = record.shape[0], record.grid.size, record.grid.voxel_size
    spacing = record.geometry.slice_spacing
    keys = {
        "!INTERFILE": "",
        "!imaging modality": "nucmed",
        "!version of keys": "3.3",
        "!GENERAL DATA": "",
        "!data offset in bytes": _HEADER_BYTES,
        "!name of data file": name,
        "!GENERAL IMAGE DATA": "",
        "!type of data": "Tomographic",
        "!total number of images": slices,
        "imagedata byte order": "LITTLEENDIAN",
        "quantification units": record.units,
        "!SPECT STUDY (general)": "",
        "!number of images/energy window": slices,
        "!process status": "Reconstructed",
        "!number format": "short float",
        "!number of bytes per pixel": 4,
        "number of dimensions": 3,
        **{f"!matrix size [{axis}]": count for axis, count in enumerate((size, size, slices), 1)},
        **{
            f"scaling factor (mm/pixel) [{axis}]": mm
            for axis, mm in enumerate((voxel, voxel, spacing), 1)
        },
        "!SPECT STUDY (reconstructed data)": "",
        "method of reconstruction": record.settings["method"],
        "!number of slices": slices,
        "slice thickness (pixels)": spacing / voxel,
        "!END OF INTERFILE": "",
    }
    text = "".join(f"{key} := {value}\r\n" for key, value in keys.items()) + "\x1a"
    with path.open("wb") as file:
        file.write(text.encode(errors="surrogateescape").ljust(_HEADER_BYTES, b"\0"))
        for plane in planes:
            file.write(plane.astype("<f4").tobytes())


def check_dicom_output(length_unit: str, shape: tuple[int, int, int]) -> None:
    if length_unit != "mm" or 2 * np.prod(shape, dtype=float) >= 2**32:
        raise InputError("DICOM needs a --pixel-size, and a volume under 4 GB. Or write .h5.")


def write_dicom(path: Path, planes: Iterator[Array], record: Record) -> None:
    """RECON TOMO, in the patient, study and frame of reference of a DICOM scan that is at hand."""
    from pydicom import Dataset, FileMetaDataset, uid
    from pydicom.valuerep import format_number_as_ds

    from recon.io.dicom import opened

    def decimals(*values: float) -> list[str]:
        return [format_number_as_ds(float(value)) for value in values]

    check_dicom_output(record.geometry.length_unit, record.shape)
    volume = np.array(list(planes))[::-1]  # Row 0 is at the head, and DICOM's z rises towards it.
    slope = float(decimals(np.abs(volume).max() / 32767 or 1)[0])
    file: Any = Dataset()
    for name in _PATIENT_AND_STUDY[1:]:
        setattr(file, name, uid.generate_uid() if name.endswith("UID") else "")
    source = Path(record.source.get("file", ""))
    if record.source.get("format") == "DICOM NM" and exists(source) and sniff(source) == "dicom":
        with opened(source, pixels=False) as scan:
            for name in _PATIENT_AND_STUDY:
                if name in scan and (
                    name != "FrameOfReferenceUID" or "patient_origin" in record.source
                ):
                    file[name] = scan[name]

    grid, spacing, slices = record.grid, record.geometry.slice_spacing, len(volume)
    x, y, z = record.source.get("patient_origin", (0, 0, 0))
    head, mapping, unit = Dataset(), Dataset(), Dataset()
    head.ImagePositionPatient = decimals(x + grid.x[0], y - grid.y[0], z - record.z[-1])
    head.ImageOrientationPatient, head.CollimatorType = [1, 0, 0, 0, 1, 0], ""
    unit.CodeValue = unit.CodeMeaning = record.units.replace("counts", "{counts}").removeprefix("1")
    unit.CodingSchemeDesignator = "UCUM"
    mapping.add_new("RealWorldValueFirstValueMapped", "SS", -32767)
    mapping.add_new("RealWorldValueLastValueMapped", "SS", 32767)
    mapping.RealWorldValueSlope, mapping.RealWorldValueIntercept = slope, 0.0
    mapping.MeasurementUnitsCodeSequence, mapping.LUTLabel = [unit], "recon"
    mapping.LUTExplanation = record.units
    kind = "EMISSION" if record.source["kind"] == "emission" else "TRANSMISSION"
    file.update(
        {
            "SOPClassUID": uid.NuclearMedicineImageStorage,
            "SOPInstanceUID": uid.generate_uid(),
            "SeriesInstanceUID": uid.generate_uid(),
            "Modality": "NM",
            "Manufacturer": "recon",
            "SeriesDescription": f"recon {record.settings['method']}, research use only",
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
