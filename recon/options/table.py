"""The table of options, and the checked values that a user gave."""

import inspect
import os
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

from recon.errors import InputError, check_choice, in_python, option

Declared = TypeVar("Declared", bound=Callable[..., Any])


@dataclass(frozen=True)
class Kind:
    """A type of value. `parse` takes the option's name and a value, which it checks."""

    typed: type  # On the command line, and in TOML
    metavar: str
    parse: Callable[[str, Any], Any] = lambda name, value: value
    signed: bool = False  # It may begin with a minus
    is_list: bool = False
    is_file: bool = False
    lists_files: bool = False  # After a word and a colon
    negates: bool = False  # It has a --no- form


@dataclass(frozen=True)
class Option:
    help: str
    metavar: str = ""
    default: Any = None
    needs: tuple[str, ...] = ()  # It would do nothing without these, or with any of `excludes`
    excludes: tuple[str, ...] = ()
    words: tuple[str, ...] = ()  # Values that are no file's name
    alias: str | None = None
    heading: str = ""  # In --help
    # `declare` fills in the rest.
    name: str = ""
    stage: str = ""
    kind: Kind = Kind(str, "TEXT")
    annotation: Any = None

    def may_name_file(self, value: Any) -> bool:
        return (
            self.kind.is_file and isinstance(value, str | os.PathLike) and value not in self.words
        )

    def fault(self, given: Mapping[str, Any]) -> str | None:
        """Why it cannot go with these others, if it cannot."""
        for other in self.needs:
            if other not in given:
                return f"{option(self.name)} needs {option(other)} too. Give both, or neither."
        for other in self.excludes:
            if other in given:
                return f"{option(self.name)} and {option(other)} set the same thing. Give one."
        return None


OPTIONS: list[Option] = []


def declare(stage: str, heading: str) -> Callable[[Declared], Declared]:
    """Enter the keys of a `TypedDict`, each a type of `recon.options.kinds` with an `Option`."""

    def enter(keys: Declared) -> Declared:
        for name, hint in keys.__annotations__.items():
            kind, own = hint.__metadata__[-2:]
            python = getattr(hint.__origin__, "__forward_arg__", hint.__origin__)
            own = replace(own, name=name, stage=stage, kind=kind, annotation=python)
            OPTIONS.append(replace(own, heading=own.heading or heading))
        return keys

    return enter


def options_of(*selectors: str) -> dict[str, Option]:
    """Those of these stages, and those with these names."""
    return {one.name: one for one in OPTIONS if one.stage in selectors or one.name in selectors}


class Options:
    """Each option of `selectors` is an attribute: parsed, or else its default, which may be None.

    `given` holds the values as the user gave them. None means not given.
    """

    def __init__(self, selectors: tuple[str, ...], given: Mapping[str, Any]) -> None:
        self.selectors, known = selectors, options_of(*selectors)
        self.given = {name: value for name, value in given.items() if value is not None}
        for name in sorted(given.keys() - known.keys()):
            if name in options_of("reading") and "solver" in selectors:
                raise InputError(f"{option(name)} is for reading a scan. Give it to recon.read.")
            check_choice("option", name, known)
        for name, own in known.items():
            value = self.given.get(name)
            vars(self)[name] = own.default if value is None else own.kind.parse(name, value)
        for name in self.given:
            if fault := known[name].fault(self.given):
                raise InputError(fault)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def of(self, *selectors: str) -> "Options":
        names = options_of(*selectors)
        return Options(selectors, {k: v for k, v in self.given.items() if k in names})

    def values(self, *selectors: str) -> dict[str, Any]:
        """Those that are not None, parsed."""
        names = options_of(*(selectors or self.selectors))
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def changed(self, **values: Any) -> "Options":
        return Options(self.selectors, {**self.given, **values})


def documented(*selectors: str) -> Callable[[Declared], Declared]:
    """Spell out a function's `**options` in its signature, and at `**options` in its docstring."""

    def spell_out(function: Declared) -> Declared:
        signature, lines = inspect.signature(function), []
        *parameters, rest = signature.parameters.values()
        for name, own in options_of(*selectors).items():
            if name not in signature.parameters:
                shown = {"default": own.default, "annotation": own.annotation}
                parameters.append(inspect.Parameter(name, rest.KEYWORD_ONLY, **shown))
                text = textwrap.indent(textwrap.fill(in_python(own.help), 88), "    ")
                lines += [f"{name} : {str(own.annotation).removesuffix(' | None')}", text]
        vars(function)["__signature__"] = signature.replace(parameters=[*parameters, rest])
        function.__doc__ = (inspect.getdoc(function) or "").replace("**options", "\n".join(lines))
        return function

    return spell_out
