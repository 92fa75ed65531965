"""File names as users give them."""

import glob
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from recon.options import Option


def exists(name: str | os.PathLike[str]) -> bool:
    return os.path.exists(name)  # noqa: PTH110  Path.exists raises on names that are too long.


def is_series(path: Path) -> bool:
    """A folder, or a pattern."""
    return os.path.isdir(path) or (not exists(path) and glob.has_magic(str(path)))  # noqa: PTH112


def matches(pattern: Path) -> list[Path]:
    """The file itself, if there is one of that name."""
    return [pattern] if exists(pattern) else [Path(name) for name in glob.glob(str(pattern))]  # noqa: PTH207


def split_reference(
    text: str | os.PathLike[str], home: Path | None = None
) -> tuple[Path, str | None]:
    """`FILE`, `FILE:NAME`, or `:NAME` in the file `home`. File names may hold colons."""
    text = os.fspath(text)
    if exists(text):
        return Path(text), None
    if home is not None and text.startswith(":"):
        return home, text[1:]
    colons = [at for at, letter in enumerate(text) if letter == ":" and at > 1]
    at = next((at for at in colons if exists(text[:at])), colons[-1] if colons else None)
    return (Path(text), None) if at is None else (Path(text[:at]), text[at + 1 :])


def split_list(text: str) -> tuple[str, list[str]]:
    """`WORD` or `WORD:A,B`, whose items may be files. File names may hold commas."""
    word, _, rest = text.partition(":")
    items = [rest] if exists(rest) else rest.split(",")
    return word.strip(), [item.strip() for item in items if item.strip()]


def anchored(
    values: Mapping[str, Any], known: Mapping[str, Option], folder: Path
) -> dict[str, Any]:
    """With the options that name a file in `folder` naming it from anywhere."""

    def anchor(name: str, value: Any) -> Any:
        if name in known and known[name].kind.lists_files and ":" in str(value):
            word, items = split_list(value)
            named = (
                i if i.isdecimal() or not matches(folder / i) else str(folder / i) for i in items
            )
            return f"{word}:{','.join(named)}"
        if name not in known or not known[name].may_name_file(value) or str(value)[:1] in ("", ":"):
            return value
        whole = str(folder / value)
        return whole if matches(split_reference(whole)[0]) else value

    return {name: anchor(name, value) for name, value in values.items()}
