"""Options from a TOML file."""

import contextlib
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args, get_type_hints

from recon.cli.options import JobOptions, ScanOptions, given
from recon.errors import InputError, check_choice

_NAMES_FILES = (
    "flat",
    "dark",
    "keys",
    "angles",
    "lower",
    "upper",
    "support",
    "start",
    "background",
)
_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "a number or text"}


@dataclass(frozen=True)
class Request:
    scan: dict[str, Any]
    job: dict[str, Any]
    overwrite: bool
    quiet: bool


def gather(
    config: Path | None,
    scan: ScanOptions | None,
    job: JobOptions | None = None,
    overwrite: bool | None = None,
    quiet: bool | None = None,
) -> Request:
    """What was typed, over what the config file says."""
    values = {**(read_config(config) if config else {}), **given(scan), **given(job)}
    scan_values, job_values = (
        {name: value for name, value in values.items() if name in options.__annotations__}
        for options in (ScanOptions, JobOptions)
    )
    return Request(
        scan_values,
        job_values,
        bool(overwrite or values.get("overwrite")),
        bool(quiet or values.get("quiet")),
    )


def read_config(path: Path) -> dict[str, Any]:
    import tomllib

    from recon.io.text import read_text

    text = read_text(path)
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = f" in {text.splitlines()[int(place[1]) - 1].strip()[:60]!r}" if place else ""
        raise InputError(
            f"{path} is not valid TOML: {error}{line}. Write lines like size = 512, with a decimal "
            "point in numbers, and text in straight quotes (single ones for Windows paths)."
        ) from None

    hints = {**get_type_hints(ScanOptions), **get_type_hints(JobOptions)}
    types = {
        "overwrite": bool,
        "quiet": bool,
        **{name: get_args(hint)[0] for name, hint in hints.items()},
    }
    values: dict[str, Any] = {}
    for key, value in _flatten(tables):
        spelt = key.lower().lstrip("-").replace("_", "-")
        spelt = {"blank": "flat", "centre": "center"}.get(spelt, spelt)
        check_choice(
            f"key in {path}:", spelt, (name.replace("_", "-") for name in types), listed=False
        )
        name = spelt.replace("-", "_")
        if name in values:
            raise InputError(f"{path} sets {spelt} twice. Keep one.")
        values[name] = _convert(path, name, value, types[name])
    return values


def _flatten(table: dict[str, Any]) -> list[tuple[str, Any]]:
    """Tables only group keys for the reader."""
    pairs = []
    for key, value in table.items():
        pairs += _flatten(value) if isinstance(value, dict) else [(key, value)]
    return pairs


def _convert(path: Path, name: str, value: Any, wanted: type) -> Any:
    if isinstance(value, list) and name in ("angles", "beam_hardening"):
        return value
    if isinstance(value, list) and name == "axes":
        value = ",".join(map(str, value))
    if isinstance(value, str) and wanted in (int, float):
        with contextlib.suppress(ValueError):
            value = float(value)
    if type(value) is float and wanted is int and value.is_integer():
        value = int(value)
    allowed = {float: (int, float), str: (str, int, float)}.get(wanted, (wanted,))
    if type(value) not in allowed:
        raise InputError(
            f"{path}: {name.replace('_', '-')} must be {_WORDS[wanted]}, not {value!r}."
        )
    if name in _NAMES_FILES and isinstance(value, str):
        return _beside(path, value)
    return wanted(value)


def _beside(config: Path, value: str) -> str:
    """A file's name is taken from the config file's folder, if the file is there."""
    from glob import glob

    from recon.io.detect import exists, split_reference

    candidate = str(config.parent / value)
    file, _ = split_reference(candidate)
    is_there = not value.startswith(":") and (exists(file) or glob(str(file)))  # noqa: PTH207
    return candidate if is_there else value
