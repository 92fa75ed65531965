"""Text files as people and spreadsheets save them."""

import codecs
import re
from pathlib import Path

from recon.errors import InputError
from recon.io.base.guard import first_bytes
from recon.stamps import note_file

_LARGEST = 1 << 26
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, fallback: str = "cp1252", glance: bool = False) -> str:
    if not glance:
        note_file(path)
    raw = first_bytes(path, _LARGEST + 1)
    if len(raw) > _LARGEST:
        raise InputError(f"{path} is too large to be a list or settings. Check the name.")
    return decode(raw, path, fallback)


def decode(raw: bytes, path: Path, fallback: str = "cp1252") -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path} is cut off or is not text. Save it again as UTF-8.") from None
        text = raw.decode(fallback, "replace")  # Keys and numbers are ASCII in any code page.
    text = text.replace("\ufeff", "").replace("\u00a0", " ").rstrip("\x1a\0")
    return re.sub(r"\r+\n|\r", "\n", text)
