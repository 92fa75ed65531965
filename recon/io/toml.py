"""TOML files that users write: settings, phantoms and studies."""

import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from recon.errors import InputError, check_choice
from recon.io.base.paths import anchored
from recon.io.base.text import read_text
from recon.options import Option
from recon.words import parse_number

_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "a number or text"}


def read_toml(path: Path) -> dict[str, Any]:
    text = "" if path.is_file() and not path.stat().st_size else read_text(path, fallback="ascii")
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:60] if place else ""
        raise InputError(
            f"{path} is not valid TOML: {error}{line and f' in {line!r}'}. Write lines like "
            "size = 512, with a decimal point in numbers, and text in straight quotes (single ones "
            "for Windows paths)."
        ) from None
    # An unknown code page does no harm in comments, but would garble a name.
    if "\ufffd" in repr(table):
        raise InputError(f"{path} has text in an unknown encoding. Save it again as UTF-8.")
    return table


def checked_keys(
    where: object,
    pairs: Iterable[tuple[str, Any]],
    valid: Iterable[str],
    aliases: dict[str, str] | None = None,
) -> dict[str, Any]:
    """With underscores. Keys may be typed with dashes, in any case."""
    spellings, values = [name.replace("_", "-") for name in valid], {}
    for key, value in pairs:
        spelt = key.lower().lstrip("-").replace("_", "-")
        spelt = {"centre": "center", **(aliases or {})}.get(spelt, spelt)
        check_choice(f"key in {where}:", spelt, spellings)
        if (name := spelt.replace("-", "_")) in values:
            raise InputError(f"{where} sets {spelt} twice. Keep one.")
        values[name] = value
    return values


def typed(where: object, name: str, value: Any, wanted: type) -> Any:
    if isinstance(value, str) and wanted in (int, float):
        value = value if (number := parse_number(value)) is None else number
    if type(value) is float and wanted is int and value.is_integer():
        value = int(value)
    if type(value) not in {float: (int, float), str: (str, int, float)}.get(wanted, (wanted,)):
        raise InputError(
            f"{where}: {name.replace('_', '-')} must be {_WORDS[wanted]}, not {value!r}."
        )
    return wanted(value)


def tables(where: object, name: str, value: Any) -> list[dict[str, Any]]:
    """The tables of `[[name]]`, or the one of `[name]`."""
    found = value if isinstance(value, list) else [value]
    if not all(isinstance(table, dict) for table in found):
        raise InputError(f"{where}: {name} must be a table. Start it with a line [[{name}]].")
    return found


def option_value(path: Path, known: Option, value: Any) -> Any:
    """Of the type that the command line gives. A file is looked for beside this one first."""
    if not (isinstance(value, list) and known.kind.is_list):
        value = typed(path, known.name, value, known.kind.typed)
    return anchored({known.name: value}, {known.name: known}, path.parent)[known.name]
