"""A patient in DICOM's own coordinates, and the files that cameras of each style would write.

Everything here follows PS3.3 C.8.4 directly, and uses none of recon's geometry.
"""

import numpy as np
from pydicom import uid

from tests.io.cameras import item, save, write_ct

N, ROWS, PIXEL, WATER, RADIUS = 40, 20, 8.0, 0.01538, 90.0
AXIS = np.array([0.0, -150.0, -400.0])  # At the middle row
MIDDLE, SPOT = np.array([16.0, 8.0]), np.array([52.0, -28.0, 28.0])  # From the axis
STEPS = 10.0 * np.arange(18)


def frames(angles, attenuation=0.0, rise=0.0, hot=8.0, rows=ROWS):
    """Counts a pixel: 1 for each mm of the body, and a spot. The head is up."""
    across, along = (np.arange(N)[:, None] - (N - 1) / 2) * PIXEL, np.arange(-159.5, 160)
    z = ((rows - 1) / 2 - np.arange(rows)) * PIXEL + rise
    views = []
    for cos, sin in zip(np.cos(np.radians(angles)), np.sin(np.radians(angles)), strict=True):
        x, y = along * sin - across * cos, along * cos + across * sin
        body = np.hypot(x - MIDDLE[0], y - MIDDLE[1]) < RADIUS
        passed = np.exp(attenuation * (body.cumsum(axis=1) - body.sum(axis=1)[:, None] - body / 2))
        spot = np.exp(-((x - SPOT[0]) ** 2 + (y - SPOT[1]) ** 2) / 200)
        height = hot * np.exp(-((z[:, None] - SPOT[2]) ** 2) / 200)
        views.append((body * passed).sum(axis=1) + height * (spot * passed).sum(axis=1))
    return np.array(views)


def code(meaning, value="1"):
    return item(CodeValue=value, CodingSchemeDesignator="99TEST", CodeMeaning=meaning)


def _position(maker, right, down):
    half = (N - 1) / 2 * PIXEL
    z = AXIS[2] - down * (ROWS - 1) / 2 * PIXEL
    x, y = {"SIEMENS NM": (0, 0), "GE MEDICAL SYSTEMS": AXIS[:2] - half}.get(
        maker, AXIS[:2] - half * right[:2]
    )
    return np.array([x, y, z])


def write_scan(
    path, views=frames, maker="Acme", stored=(1, 1), starts=(0, 180), windows=((126, 154),),
    turns=({},), rise=0.0, sense=1, radius=220, **more,
):  # fmt: skip
    """`views` gives (window, view, row, column), or one window, from angles and a turn's number.

    `stored` is -1 to store the rows, or the columns, backwards.
    """
    heads, pixels = [], []
    for start in starts:
        right = stored[1] * np.array([-np.cos(np.radians(start)), np.sin(np.radians(start)), 0])
        corner = _position(maker, right, -stored[0]) + np.array([0, 0, rise])
        cosines = [*right.round(6), 0, 0, -stored[0]]
        own = {"ImagePositionPatient": list(corner.round(3)), "ImageOrientationPatient": cosines}
        heads.append(item(StartAngle=start, RadialPosition=radius, CollimatorType="PARA", **own))
        angles = start + sense * STEPS
        taken = [views(angles, k) if len(turns) > 1 else views(angles) for k in range(len(turns))]
        pixels.append(np.reshape(taken, (len(turns), len(windows), len(STEPS), ROWS, N)))
    pixels = np.moveaxis(pixels, 2, 0)[..., :: stored[0], :: stored[1]]
    vectors = (np.indices(pixels.shape[:4]).reshape(4, -1) + 1).tolist()
    turn = {"StartAngle": starts[0], "AngularStep": 10, "ScanArc": 180, "TableHeight": 150}
    turn |= {"NumberOfFramesInRotation": 18, "ActualFrameDuration": 20000}
    turn["RotationDirection"] = "CC" if sense > 0 else "CW"
    limits = (item(EnergyWindowLowerLimit=a, EnergyWindowUpperLimit=b) for a, b in windows)
    names = "EnergyWindowVector", "DetectorVector", "RotationVector", "AngularViewVector"
    values = {
        "SOPClassUID": uid.NuclearMedicineImageStorage,
        "Modality": "NM",
        "Manufacturer": maker,
        "ImageType": ["ORIGINAL", "PRIMARY", "TOMO", "EMISSION"],
        "Rows": ROWS,
        "Columns": N,
        "PixelSpacing": [PIXEL, PIXEL],
        "NumberOfFrames": len(vectors[0]),
        **dict(zip(names, vectors, strict=True)),
        "EnergyWindowInformationSequence": [item(EnergyWindowRangeSequence=[w]) for w in limits],
        "DetectorInformationSequence": heads,
        "RotationInformationSequence": [item(**turn | own) for own in turns],
        "PixelData": np.rint(pixels).astype("<u2").tobytes(),
    }
    return save(path, **values | more)


def write_body(folder, moved=(0, 0), **more):
    """A CT of it, on a grid that is not centred on the axis."""
    x, y = np.meshgrid(4.0 * np.arange(70) - 118, 4.0 * np.arange(64) - 134)
    body = np.where(np.hypot(x - MIDDLE[0], y - MIDDLE[1]) < RADIUS, 0, -1000)
    corner = AXIS + np.array([moved[0] - 118, moved[1] - 134, -90])
    return write_ct(folder, np.broadcast_to(body, (74, *body.shape)), corner, 4, **more)


def centroid(values):
    hot = np.where(values > 0.5 * values.max(), values, 0)
    return (np.indices(hot.shape) * hot).sum(axis=(1, 2, 3)) / hot.sum()


def level(result):
    """The body's, far from the spot."""
    inside = np.hypot(result.grid.x - MIDDLE[0], result.grid.y[:, None] + MIDDLE[1]) < 70
    return result.volume[-len(result.volume) // 4 :, inside].mean()
