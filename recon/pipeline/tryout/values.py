"""What `--vary OPTION=A,B,C` asks for."""

import math
from dataclasses import dataclass
from typing import Any

from recon.errors import InputError, option
from recon.io.toml import checked_keys, typed
from recon.options import SOLVING, Option, options_of
from recon.words import parse_number

_MOST_PANELS = 36
_SWITCHES = {"true": True, "on": True, "yes": True, "false": False, "off": False, "no": False}
_EXAMPLE = "like --vary strength=0.5x,1x,2x"


@dataclass(frozen=True)
class Multiple:
    """Of the value that the run would otherwise use."""

    factor: float

    def of(self, name: str, usual: dict[str, Any]) -> float:
        if not isinstance(base := usual.get(name), int | float) or not base:
            raise InputError(f"This run has no {option(name)} to take a multiple of. Give numbers.")
        value = self.factor * base
        return max(1, round(value)) if isinstance(base, int) else float(f"{value:.3g}")


def parse_varied(texts: list[str]) -> dict[str, list[Any]]:
    if not 1 <= len(texts) <= 2:
        raise InputError(f"Give --vary once or twice, {_EXAMPLE}.")
    known = options_of("reading", "choice", *SOLVING)
    pairs = [(name.strip(), values) for name, _, values in (text.partition("=") for text in texts)]
    varied = {}
    for name, text in checked_keys("--vary", pairs, known).items():
        words = [word.strip() for word in text.split(";" if ";" in text else ",") if word.strip()]
        if not words:
            raise InputError(f"--vary needs values for {name}, {_EXAMPLE}.")
        varied[name] = [_value(known[name], word) for word in words]
    if math.prod(map(len, varied.values())) > _MOST_PANELS:
        raise InputError(f"A sheet holds {_MOST_PANELS} slices at most. Give fewer values.")
    return varied


def _value(own: Option, word: str) -> Any:
    is_number = own.kind.typed in (int, float)
    if word == "default" or (word == "auto" and is_number):
        return None
    if is_number and word.endswith("x") and (factor := parse_number(word[:-1])) is not None:
        if not 0 < factor < 1e6:
            raise InputError(f"--vary {own.name}={word} needs a factor above 0, {_EXAMPLE}.")
        return Multiple(factor)
    value = _SWITCHES.get(word.lower(), word) if own.kind.typed is bool else word
    return typed("--vary", own.name, value, own.kind.typed)
