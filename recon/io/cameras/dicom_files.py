"""Any DICOM file: its pixels and values, with errors that never quote a patient's identifiers."""

import hashlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.io.base.guard import MAX_COMPRESSION, check_claim, check_limits, first_bytes, other_fault
from recon.stamps import note_file

# Transfer syntaxes for which pydicom would need a plug-in, and imagecodecs's decoder for each.
_DECODERS = {
    "1.2.840.10008.1.2.4.57": "jpeg_decode",
    "1.2.840.10008.1.2.4.70": "jpeg_decode",
    "1.2.840.10008.1.2.4.80": "jpegls_decode",
    "1.2.840.10008.1.2.4.90": "jpeg2k_decode",
}


def is_dicom(path: Path, head: bytes) -> bool:
    return head[128:132] == b"DICM"


def is_dicom_file(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0 and is_dicom(path, first_bytes(path, 132))


@contextmanager
def opened(path: Path, pixels: bool = True) -> Iterator[Any]:
    """pydicom quotes values in its warnings and errors, and those could be a patient's name."""
    import pydicom

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield pydicom.dcmread(note_file(path), stop_before_pixels=not pixels)
    except InputError:
        raise
    except Exception as error:
        damage = f"is cut off, damaged or lacks a required element ({type(error).__name__})."
        raise InputError(f"{path} {other_fault(error) or damage + ' Export it again.'}") from None


def pixels_of(file: Any, path: Path) -> Array:
    shape = int(file.get("NumberOfFrames") or 1), int(file.Rows), int(file.Columns)
    check_limits(path, shape)
    compressed = file.file_meta.TransferSyntaxUID.is_compressed
    held = len(file.PixelData) * (MAX_COMPRESSION if compressed else 1)
    check_claim(path, shape, file.BitsAllocated // 8, held)
    if decoder := _DECODERS.get(file.file_meta.TransferSyntaxUID):
        return _decoded(file, decoder, shape[0]).reshape(shape)
    try:
        return file.pixel_array.reshape(shape)
    except RuntimeError:
        raise InputError(
            f"{path} is compressed in a way that cannot be read. Export it uncompressed."
        ) from None


def _decoded(file: Any, decoder: str, count: int) -> Array:
    import imagecodecs
    from pydicom.encaps import generate_frames

    frames = generate_frames(file.PixelData, number_of_frames=count)
    values = np.array([getattr(imagecodecs, decoder)(frame) for frame in frames]).astype(np.int32)
    spare = 32 - file.BitsStored  # JPEG has no signs, so they are restored from the top bit.
    return values << spare >> spare if file.PixelRepresentation else values


def values_of(item: Any, name: str) -> list[float]:
    value = item.get(name)
    found = [] if value in (None, "") else [float(part) for part in np.ravel(value)]
    if not np.isfinite(found).all():
        raise ValueError(name)
    return found


def words_of(item: Any, name: str) -> list[str]:
    """pydicom gives one value bare, and several as a list."""
    return [str(word).strip().upper() for word in np.ravel(item.get(name) or [])]


def value_of(item: Any, name: str) -> float | None:
    return next(iter(values_of(item, name)), None)


def frame_of(file: Any) -> str:
    """Its frame of reference, in a form that cannot lead back to the patient."""
    return hashlib.sha256(str(file.get("FrameOfReferenceUID", "")).encode()).hexdigest()[:16]
