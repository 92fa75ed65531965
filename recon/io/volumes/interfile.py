"""A volume as Interfile."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from recon.io.base.format import Format, Image
from recon.io.base.planes import Planes
from recon.io.base.provenance import Provenance, places_of
from recon.io.cameras.interfile_header import Header, is_image, is_interfile

_HEADER_BYTES = 2048


def _read(path: Path) -> Image | None:
    if not is_image(header := Header(path)):
        return None
    counts = "matrix size [3]", "number of slices", "total number of images"
    slices = next(filter(None, map(header.count, counts)), 0)
    shape = slices, header.count("matrix size [2]"), header.count("matrix size [1]")
    volume, voxel = (
        header.read(shape, "Correct the header."),
        header.number("scaling factor (mm/pixel) [1]"),
    )
    spacing = header.number("scaling factor (mm/pixel) [3]")
    spacing = spacing or (voxel and voxel * (header.number("slice thickness (pixels)") or 1))
    unit = header.text("quantification units").strip('"')
    image = Image(volume, voxel, spacing, unit, usual_unit="1/cm")
    first = [header.number(f"first pixel offset (mm) [{axis}]") or 0 for axis in (3, 2, 1)]
    if not (voxel and spacing and (frame := header.text("recon patient frame"))):
        return image  # Other programs count those offsets from origins of their own.
    z, y, x = (
        at + step * np.arange(n)
        for at, step, n in zip(first, (spacing, voxel, voxel), shape, strict=True)
    )
    return replace(image, places=(-z, y, x), frame=frame)


def _patient(provenance: Provenance) -> dict[str, object]:
    """As STIR reads them: with the head in, x is to the left, y to the back and z to the feet."""
    if (places := places_of(provenance)) is None:
        return {}
    first = places[2][0], places[1][0], -places[0][0]
    return {
        "patient orientation": "head_in",
        "patient rotation": "supine",
        **{f"first pixel offset (mm) [{axis}]": f"{mm:.4f}" for axis, mm in enumerate(first, 1)},
        "recon patient frame": provenance.source.get("patient_frame", ""),
    }


def write_interfile(path: Path, name: str, planes: Planes) -> None:
    """One file, header first, as the standard allows: two could not appear together."""
    provenance = planes.provenance
    slices, size, voxel = provenance.shape[0], provenance.grid.size, provenance.grid.voxel_size
    spacing = provenance.geometry.slice_spacing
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
        "quantification units": provenance.units,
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
        **_patient(provenance),
        "!SPECT STUDY (reconstructed data)": "",
        "method of reconstruction": provenance.settings["method"],
        "!number of slices": slices,
        "slice thickness (pixels)": spacing / voxel,
        "!END OF INTERFILE": "",
    }
    text = "".join(f"{key} := {value}\r\n" for key, value in keys.items()) + "\x1a"
    with path.open("wb") as file:
        file.write(text.encode(errors="surrogateescape").ljust(_HEADER_BYTES, b"\0"))
        for plane in planes:
            file.write(plane.astype("<f4").tobytes())


FORMAT = Format(
    name="Interfile",
    recognise=is_interfile,
    read_image=_read,
    suffixes=(".hv", ".h33"),
    write_volume=write_interfile,
)
