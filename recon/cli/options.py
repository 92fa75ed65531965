"""From the table of options to a command's flags, and from those and a config file back."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Group, Parameter

from recon.errors import InputError, option
from recon.options import SOLVING, Option, Options, options_of

_HEADINGS = (
    "Signal",
    "Scanner",
    "Truth",
    "Input",
    "Geometry",
    "Cleaning",
    "Grid",
    "Method",
    "SPECT",
    "Output",
    "Running",
)
_GROUPS = {name: Group(name, sort_key=order) for order, name in enumerate(_HEADINGS, start=1)}
# A config file may serve several commands, and each takes its own part.
_IN_A_CONFIG = (
    "reading",
    "choice",
    *SOLVING,
    "writing",
    "scheduler",
    "resume",
    "overwrite",
    "quiet",
)

Folder = Annotated[
    Path, Parameter(alias="-o", metavar="FOLDER", help="For the report and volumes.")
]
Tune = Annotated[
    bool,
    Parameter(
        help="Give each method its best filter, iterations or strength, found on other data."
    ),
]
Json = Annotated[bool, Parameter(help="Print JSON.")]
ScanPath = Annotated[Path, Parameter(help="A file, a folder of TIFFs, or a pattern in quotes.")]


def takes(*selectors: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """A flag for each of these options. The command is given them together, as `options`."""

    def with_flags(command: Callable[..., None]) -> Callable[..., None]:
        known, signature = options_of(*selectors), inspect.signature(command)

        @wraps(command)
        def gathering(*positional: Any, **named: Any) -> None:
            typed = {name: named.pop(name) for name in known if name in named}
            stored = _read_config(Path(typed["config"])) if typed.get("config") else {}
            given = {name: value for name, value in stored.items() if name in known} | typed
            command(*positional, **named, options=Options(selectors, given))

        own = [one for one in signature.parameters.values() if one.name != "options"]
        return _showing(gathering, [*own, *map(_flag, known.values())])

    return with_flags


def abridged(command: Callable[..., None], names: tuple[str, ...]) -> Callable[..., None]:
    """For its help alone: its own parameters and these of its flags, under one heading."""
    own = inspect.signature(inspect.unwrap(command)).parameters
    every, together = inspect.signature(command).parameters, Parameter(group="Parameters")
    flags = [every[k].replace(annotation=Annotated[every[k].annotation, together]) for k in names]
    return _showing(wraps(command)(lambda: None), [*(every[k] for k in own if k in every), *flags])


def _showing(
    command: Callable[..., None], parameters: list[inspect.Parameter]
) -> Callable[..., None]:
    vars(command)["__signature__"] = inspect.Signature(parameters)
    command.__annotations__ = {one.name: one.annotation for one in parameters}
    return command


def _flag(one: Option) -> inspect.Parameter:
    flag = Parameter(
        group=_GROUPS.get(one.heading, one.heading),
        help=one.help,
        metavar=one.metavar or one.kind.metavar or None,
        alias=option(one.alias) if one.alias else None,
        negative=option(f"no_{one.name}") if one.kind.negates else (),
        allow_leading_hyphen=one.kind.signed,
    )
    hint = Annotated[one.kind.typed | None, flag]  # type: ignore[name-defined]
    return inspect.Parameter(
        one.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint
    )


def _read_config(path: Path) -> dict[str, Any]:
    from recon.io.toml import checked_keys, option_value, read_toml

    known = options_of(*_IN_A_CONFIG)
    aliases = {one.alias: name for name, one in known.items() if one.alias}
    values = checked_keys(path, _flatten(read_toml(path)), known, aliases)
    return {name: option_value(path, known[name], value) for name, value in values.items()}


def _flatten(table: dict[str, Any]) -> list[tuple[str, Any]]:
    """Tables only group keys for the reader."""
    pairs = []
    for key, value in table.items():
        pairs += _flatten(value) if isinstance(value, dict) else [(key, value)]
    return pairs


def as_flags(given: dict[str, Any]) -> list[str]:
    """The words that give these values on the command line."""
    words = []
    for name, value in given.items():
        if isinstance(value, bool):
            words.append(option(name if value else f"no_{name}"))
        elif value is not None:
            text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
            text = text.removesuffix(".0") if isinstance(value, float) else text
            words += [option(name), text]
    return words


def stem_of(scan: Path) -> str:
    return scan.absolute().parent.name if set(scan.name) & set("*?[") else scan.absolute().stem


def picture_name(scan: Path, named: Path | None, subject: str, overwrite: bool) -> Path:
    """If the user named no file, an earlier picture is no reason to refuse."""
    if named is not None:
        if named.suffix.lower() != ".png":
            raise InputError(f"The sheet is a PNG picture, so end {named} with .png.")
        return named
    stem = stem_of(scan)
    path, number = Path(f"{stem}_{subject}.png"), 1
    while path.exists() and not overwrite:
        number += 1
        path = Path(f"{stem}_{subject}_{number}.png")
    return path
