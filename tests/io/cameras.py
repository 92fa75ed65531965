"""One asymmetric object, written by hand from the DICOM and Interfile standards."""

import numpy as np
from pydicom import Dataset, FileMetaDataset, uid

N, ROWS, PITCH, HEIGHT = 24, 6, 8.0, 5.0
SECRET = "Doe^Jane"
FRAME_UID = "1.2.3.4"
# Millimetres from the axis towards the patient's left and back, the row, and the brightness.
SPOTS = [(44, -20, 1, 900), (-12, 36, 4, 400)]
AXIS = np.array([10.0, -30.0, 200.0])


def frames_at(angles):
    """DICOM's angle puts the camera at (sin, cos) in (left, back), and it sees the head up.

    Its right hand is then (forwards) x (up), which is (-cos, sin).
    """
    frames, t = np.zeros((len(angles), ROWS, N)), (np.arange(N) - (N - 1) / 2) * PITCH
    for left, back, row, brightness in SPOTS:
        shadow = -left * np.cos(np.radians(angles)) + back * np.sin(np.radians(angles))
        frames[:, row] += brightness * np.exp(-((t - shadow[:, None]) ** 2) / 200)
    return frames.round()


def item(**values):
    dataset = Dataset()
    dataset.update(values)
    return dataset


def save(path, **values):
    dataset = item(
        SOPInstanceUID=uid.generate_uid(),
        PatientName=SECRET,
        PatientID="ID-4711",
        FrameOfReferenceUID=FRAME_UID,
    )
    dataset.update(
        {"SamplesPerPixel": 1, "PhotometricInterpretation": "MONOCHROME2", "BitsAllocated": 16}
    )
    dataset.update({"BitsStored": 16, "HighBit": 15, "PixelRepresentation": 0, **values})
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    dataset.save_as(path, enforce_file_format=True)
    return path


def write_dicom(
    path,
    starts=(30,),
    direction="CW",
    windows=((126, 154, 1),),
    head=(),
    turn=(),
    frames=None,
    **changes,
):
    """Each window is its limits and a multiple of the object's counts."""
    views = 36 // len(starts)
    steps = (-10 if direction == "CW" else 10) * np.arange(views)
    frames = (
        frames_at(np.concatenate([start + steps for start in starts])) if frames is None else frames
    )
    table = np.indices((len(windows), len(starts), 1, views)).reshape(4, -1) + 1
    heads = []
    for number, start in enumerate(starts):
        right = np.array([-np.cos(np.radians(start)), np.sin(np.radians(start)), 0]).round(6)
        own = {"StartAngle": start} if len(starts) > 1 else {}
        own.update(
            ImageOrientationPatient=[*right, 0, 0, -1], RadialPosition=[150 + 10 * number] * views
        )
        own.update(ImagePositionPatient=list((AXIS - right * PITCH * (N - 1) / 2).round(4)))
        heads.append(item(**{"CollimatorType": "PARA", **own, **dict(head)}))
    rotation = {
        "StartAngle": starts[0],
        "AngularStep": 10,
        "RotationDirection": direction,
        "ScanArc": 10 * views,
    }
    rotation.update(NumberOfFramesInRotation=views, ActualFrameDuration=20000)
    limits = [
        item(EnergyWindowLowerLimit=low, EnergyWindowUpperLimit=high) for low, high, _ in windows
    ]
    values = {
        "SOPClassUID": uid.NuclearMedicineImageStorage,
        "Modality": "NM",
        "ImageType": ["ORIGINAL", "PRIMARY", "TOMO", "EMISSION"],
        "Rows": ROWS,
        "Columns": N,
        "PixelSpacing": [HEIGHT, PITCH],
        "NumberOfFrames": table.shape[1],
        "EnergyWindowVector": table[0].tolist(),
        "DetectorVector": table[1].tolist(),
        "RotationVector": table[2].tolist(),
        "AngularViewVector": table[3].tolist(),
        "EnergyWindowInformationSequence": [
            item(EnergyWindowRangeSequence=[one]) for one in limits
        ],
        "DetectorInformationSequence": heads,
        "RotationInformationSequence": [item(**{**rotation, **dict(turn)})],
        "PixelData": np.array([share * frames for *_, share in windows]).astype("<u2").tobytes(),
    }
    return save(path, **{**values, **changes})


def write_interfile(path, dicom_angles, dtype, lines):
    frames_at(np.array(dicom_angles)).astype(dtype).tofile(path.with_name("Doe_Jane.dat"))
    common = f"""!INTERFILE :=
name of data file := C:\\scans\\Doe_Jane.dat
patient name := {SECRET}
!type of data := Tomographic
!process status := Acquired
!matrix size [1] := {N}
!Matrix_Size[2] := {ROWS} ; rows
scaling factor (mm/pixel) [1] := {PITCH}
scaling factor (mm/pixel) [2] := {HEIGHT}
!number of bytes per pixel := {np.dtype(dtype).itemsize}
"""
    path.write_text(common + "\n".join(lines) + "\n!END OF INTERFILE :=\n\x1a", newline="\r\n")
    return path


TURN, WHOLE = 10 * np.arange(36), ["number of projections := 36", "extent of rotation := 360"]
LITTLE = "imagedata byte order := LITTLEENDIAN"
TWO_HEADS = ["number of detector heads := 2", "total number of images := 36"] + [
    "number of projections := 18\nextent of rotation := 180\n"
    f"direction of rotation := CCW\nstart angle := {start}"
    for start in (0, 180)
]
FILES = {
    "dicom cw": lambda d: write_dicom(d / "s.dcm"),
    "dicom cc": lambda d: write_dicom(d / "s.dcm", (250,), "CC"),
    "dicom two heads cw": lambda d: write_dicom(d / "s", (0, 180)),
    "dicom two heads cc": lambda d: write_dicom(
        d / "s", (270, 90), "CC", ((100, 126, 0.3), (126, 154, 1))
    ),
    # The standard's zero is at the top, which is DICOM's 180. Its writers count clockwise from it.
    "interfile": lambda d: write_interfile(
        d / "s.h33", 140 - TURN, ">u2", [*WHOLE, "start angle := 40"]
    ),
    "interfile two heads": lambda d: write_interfile(d / "s.h33", 180 + TURN, ">u2", TWO_HEADS),
    "stir": lambda d: write_interfile(
        d / "s.hs",
        40 - TURN,
        "<f4",
        [
            *WHOLE,
            LITTLE,
            "number format := float",
            "start angle := 40",
            "radii := {" + "150, " * 35 + "170}",
        ],
    ),
    "simind": lambda d: write_interfile(
        d / "s.h00",
        140 + TURN,
        "<f4",
        [
            *WHOLE,
            LITTLE,
            "originating system := simind",
            "program version := V7.0",
            ";# Radius := 15",
            "number format := short float",
            "start angle := 40",
            "direction of rotation := CCW",
        ],
    ),
}


def write_ct(folder, hounsfield, corner, spacing, **changes):
    folder.mkdir()
    for number, plane in enumerate(hounsfield):
        save(
            folder / f"{(7 * number) % len(hounsfield)}.dcm",
            SOPClassUID=uid.CTImageStorage,
            Modality="CT",
            SeriesInstanceUID="1.2.9",
            Rows=plane.shape[0],
            Columns=plane.shape[1],
            KVP=120,
            ImagePositionPatient=[corner[0], corner[1], corner[2] + spacing * number],
            ImageOrientationPatient=[1, 0, 0, 0, 1, 0],
            PixelSpacing=[spacing, spacing],
            RescaleSlope=1,
            RescaleIntercept=-1024,
            PixelData=(plane + 1024).astype("<u2").tobytes(),
            **changes,
        )
    return folder
