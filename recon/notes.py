"""Notes say what was assumed. Those marked as warnings say why the volume may be wrong."""

from collections import Counter
from collections.abc import Iterable

from recon.errors import InputError, option

_MARK = "Warning: "


def warning(text: str) -> str:
    return _MARK + text


def warnings_in(notes: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(n.removeprefix(_MARK) for n in notes if n.startswith(_MARK)))


def without_warnings(notes: Iterable[str]) -> list[str]:
    return [note for note in notes if not note.startswith(_MARK)]


class Doubted(InputError):
    pass


def refuse_warnings(notes: Iterable[str], strict: bool | None) -> None:
    if strict and (found := warnings_in(notes)):
        raise Doubted(f"Stopped by --strict at a warning: {' '.join(found)}")


def describe_tallies(tallies: Counter[str]) -> tuple[str, ...]:
    """A rule may be a `warning`."""
    return tuple(
        f"{_MARK * rule.startswith(_MARK)}{count:,} {rule.removeprefix(_MARK)}."
        for rule, count in tallies.items()
        if count
    )


def describe_unused(name: str, reason: str) -> str:
    return f"{option(name)} was not used: {reason}."
