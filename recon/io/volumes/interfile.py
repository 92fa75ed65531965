"""A volume as Interfile."""

from pathlib import Path

from recon.io.base.format import Format, Image
from recon.io.base.planes import Planes
from recon.io.scans.interfile import Header, is_image, is_interfile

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
    return Image(
        volume, voxel, spacing, header.text("quantification units").strip('"'), usual_unit="1/cm"
    )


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
