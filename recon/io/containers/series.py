"""A file of pictures, or a folder or a pattern of them."""

import re
from dataclasses import dataclass
from pathlib import Path

from recon.errors import InputError
from recon.io.base.archive import Archive
from recon.io.base.format import Format
from recon.io.base.guard import first_bytes, reading
from recon.io.base.paths import is_series, matches
from recon.io.containers import edf, fits, mrc, photos, tiff, xradia
from recon.io.containers.numbering import (
    Numbering,
    describe_mixture,
    natural_order,
    number,
    template_of,
)
from recon.io.containers.pages import Codec, LonePage, Page, Pages

CODECS = [tiff.CODEC, fits.CODEC, edf.CODEC, mrc.CODEC, xradia.CODEC, *photos.CODECS]
_REFERENCES = {
    "flat": re.compile(
        r"(?<![a-z])(flats?|white|blank|open.?beam)(field)?(?![a-z])|^(ob|ref(hst)?)(?![a-z])"
    ),
    "dark": re.compile(r"(?<![a-z])darks?(field|end|hst)?(?![a-z])"),
}


@dataclass
class Series(Archive):
    numbering: Numbering | None = None  # Of the array "frames"


def _codec(head: bytes) -> Codec | None:
    return next((codec for codec in CODECS if codec.recognise(head)), None)


def holds_pictures(path: Path, head: bytes) -> bool:
    return not head or _codec(head) is not None


def _codec_of(path: Path) -> Codec:
    if codec := _codec(first_bytes(path, 4096)):
        return codec
    if any(path.suffix.lower() in codec.suffixes for codec in CODECS):
        raise InputError(
            f"{path} does not begin as its ending says. Copy it again from its source."
        )
    raise InputError(
        f"{path} is not a picture, and a series can be of {', '.join(c.name for c in CODECS)} "
        "files only. Name one file, or narrow the pattern."
    )


def _pages(paths: list[Path]) -> list[Page]:
    return [page for path in paths for page in _codec_of(path).pages(path)]


def frames_of(paths: list[Path]) -> Pages:
    return Pages(_pages(paths))


def pictures_in(folder: Path) -> list[Path]:
    """Those of the commonest format, since previews often lie beside the frames."""
    with reading(folder):
        paths = [path for path in folder.iterdir() if not path.name.startswith(".")]
    kinds = [[path for path in paths if path.suffix.lower() in c.suffixes] for c in CODECS]
    return max(kinds, key=len)


def _open(path: Path) -> Archive:
    if not is_series(path):
        stack = frames_of([path])
        frames = stack if stack.shape[0] > 1 else LonePage(stack)
        return Archive(path, _codec_of(path).name, {"frames": frames}, notes=stack.notes)
    paths = pictures_in(path) if path.is_dir() else matches(path)
    if not (paths := [one for one in paths if not one.name.startswith(".")]):
        raise InputError(
            f"{path} holds no TIFF files or other pictures. Name the folder or file with the "
            "projections."
            if path.is_dir()
            else f"No file matches {path}. Check the name."
        )
    return _open_series(path, sorted(paths, key=natural_order))


def _open_series(name: Path, paths: list[Path]) -> Series:
    """Files named like flats or darks are set apart."""
    templates: dict[str, list[Path]] = {}
    for path in paths:
        templates.setdefault(template_of(path), []).append(path)
    roles = {template: _role(template) for template in templates}
    if "frames" not in roles.values() and len(set(roles.values())) == 1:
        roles = dict.fromkeys(roles, "frames")  # The user has named flats, or darks, alone.
    groups: dict[str, list[Path]] = {}
    for template, members in templates.items():
        groups.setdefault(roles[template], []).extend(members)

    series = Series(name, f"{_codec_of(paths[0]).name} series", {})
    if scans := [members for key, members in templates.items() if roles[key] == "frames"]:
        numbered = [members for members in scans if "#" in template_of(members[0])] or scans
        if len(numbered) > 1 and _role(template_of(numbered[0][0])) == "frames":
            raise InputError(f"{name} {describe_mixture(numbered[0][0], numbered[1][0])}")
        if strays := [members[0].name for members in scans if members not in numbered]:
            series.notes.append(f"Left out {', '.join(strays)}, which is not of the series.")
        references = groups.get("flat", []) + groups.get("dark", [])
        series.numbering = number([path for one in numbered for path in one], references)
        groups["frames"] = series.numbering.paths
    series.arrays = {role: frames_of(members) for role, members in groups.items()}
    series.notes += series.arrays["frames"].notes if scans else []
    return series


def _role(template: str) -> str:
    found = [role for role, words in _REFERENCES.items() if words.search(template.lower())]
    return found[0] if len(found) == 1 else "frames"


FORMAT = Format(name="Pictures", recognise=holds_pictures, open_arrays=_open)
