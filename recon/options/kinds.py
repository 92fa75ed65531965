"""The types that options have, each with its check. NumPy stays out, so that --help is quick."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Annotated, Any

from recon.errors import InputError, check_choice, check_count, check_finite, check_positive, option
from recon.options.table import Kind
from recon.units import parse_bytes, parse_length, split_quantity
from recon.words import parse_number

if TYPE_CHECKING:
    from collections.abc import Callable

    from numpy.typing import ArrayLike, DTypeLike


def one_of(*words: str) -> Kind:
    def parse(name: str, value: Any) -> str:
        check_choice(option(name), value, words)
        return value

    return Kind(str, "NAME", parse)


def count_to(most: int) -> Kind:
    return Kind(int, "N", partial(check_count, most=most))


def number_to(most: float, typed: type = float) -> Kind:
    """From 0."""

    def parse(name: str, value: Any) -> float:
        if not 0 <= check_finite(name, value) <= most:
            reach = f"from 0 to {most:g}" if most < math.inf else "0 or more"
            raise InputError(f"{option(name)} must be {reach}, not {value}.")
        return value

    return Kind(typed, "X", parse)


def _number(name: str, value: Any) -> float:
    return check_finite(name, parse_number(value) if isinstance(value, str) else float(value))


def parse_numbers(name: str, value: Any) -> tuple[float, ...]:
    parts = value.split(",") if isinstance(value, str) else value
    try:
        found = tuple(_number(name, v) for v in (parts if isinstance(parts, Iterable) else [parts]))
    except (TypeError, ValueError):
        found = ()
    if not found:
        raise InputError(f"{option(name)} {value} is not a list of numbers, like 0.1,20.")
    return found


def _switch(name: str, value: Any) -> bool:
    if getattr(value, "ndim", 0) or value not in (False, True):
        raise InputError(f"{option(name)} must be true or false, not {value!r}.")
    return bool(value)


def _share(name: str, value: Any) -> float:
    if not 0 < check_finite(name, value) <= 1:
        raise InputError(f"{option(name)} must be above 0 and at most 1, not {value}.")
    return value


def _positive_length(name: str, value: Any) -> float:
    return check_positive(name, parse_length(name, value))


def _number_or_auto(name: str, value: Any) -> float | str:
    try:
        return value if is_word(value, "auto") else _number(name, value)
    except (TypeError, ValueError):
        raise InputError(
            f"{option(name)} {value} is neither auto nor a number, like 1.5."
        ) from None


def _numbers_or_auto(name: str, value: Any) -> tuple[float, ...] | str:
    return value if is_word(value, "auto") else parse_numbers(name, value)


def _blur(name: str, value: Any) -> tuple[float, ...]:
    if len(parts := parse_numbers(name, value)) != 2 or min(parts) < 0:
        raise InputError(f"--blur {value} must be SLOPE,SIGMA0 (in mm), like 0.0163,1.466.")
    return parts


def _collimator(name: str, value: Any) -> Any:
    """Words and files are left as they are."""
    parts = value.split(",") if isinstance(value, str) else value
    if isinstance(value, PathLike) or (isinstance(value, str) and not split_quantity(parts[0])):
        return value
    if isinstance(value, str) and len(parts) == 1 and parse_number(value) is None:
        return value
    sizes = (
        [parse_length(name, part) or 0.0 for part in parts] if isinstance(parts, Iterable) else []
    )
    if len(sizes) not in (2, 3) or not 0 < sizes[0] < sizes[1] or sizes[-1] < 0:
        raise InputError(
            f"--collimator {value} must be DIAMETER,LENGTH[,INTRINSIC_FWHM] in mm, like 2.9,41,3.8."
        )
    return (*sizes, 0.0)[:3]


def _frame_size(name: str, value: Any) -> tuple[int, int]:
    sizes = parse_numbers(name, value.replace("x", ",") if isinstance(value, str) else value)
    if len(sizes) > 2 or not all(size >= 1 and size.is_integer() for size in sizes):
        raise InputError(f"--frame-size {value} must be ROWS,COLUMNS, like 64,128.")
    return int(sizes[0]), int(sizes[-1])


def _bits(name: str, value: Any) -> int:
    if value not in (8, 16, 32):
        raise InputError(f"{option(name)} must be 8, 16 or 32, not {value}.")
    return int(value)


def _range(name: str, value: Any) -> tuple[float, ...]:
    ends = parse_numbers(name, value.replace(":", ",") if isinstance(value, str) else value)
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError(f"{option(name)} {value} must be LOW,HIGH, like 0,0.05.")
    return ends


def _words(name: str, value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _dtype(name: str, value: Any) -> str:
    import numpy as np

    return one_of("float32", "float64").parse(name, np.dtype(value).name)


_ARRAY = Kind(str, "FILE[:NAME]", signed=True, is_file=True)

Text = Annotated[str | None, Kind(str, "NAME", lambda name, value: str(value))]
Prior = Annotated[
    "str | Callable[[Any, float], ArrayLike] | None",
    Kind(str, "NAME", lambda name, value: value if callable(value) else str(value)),
]
Words = Annotated[str | list[str] | None, Kind(str, "A,B", _words, is_list=True)]
Flag = Annotated[bool | None, Kind(bool, "", _switch)]
Switch = Annotated[bool | None, Kind(bool, "", _switch, negates=True)]
Count = Annotated[int | None, Kind(int, "N", check_count)]
Number = Annotated[float | None, Kind(float, "X", check_finite, signed=True)]
Positive = Annotated[float | None, Kind(float, "X", check_positive)]
Share = Annotated[float | None, Kind(float, "SHARE", _share)]
NumberOrAuto = Annotated[float | str | None, Kind(str, "X", _number_or_auto, signed=True)]
Length = Annotated[float | str | None, Kind(str, "LENGTH", _positive_length, signed=True)]
Offset = Annotated[float | str | None, Kind(str, "LENGTH", parse_length, signed=True)]
Bytes = Annotated[float | str | None, Kind(str, "SIZE", parse_bytes)]
Span = Annotated[str | slice | int | None, Kind(str, "A:B", signed=True)]
File = Annotated[str | PathLike[str] | None, Kind(str, "FILE", is_file=True)]
Values = Annotated["ArrayLike | PathLike[str] | None", _ARRAY]
Angles = Annotated[
    "ArrayLike | PathLike[str] | None", replace(_ARRAY, metavar="ANGLES", is_list=True)
]
Numbers = Annotated["ArrayLike | None", Kind(str, "A[,B]", parse_numbers, True, is_list=True)]
Curve = Annotated["ArrayLike | None", Kind(str, "C2[,C3]", _numbers_or_auto, True, is_list=True)]
Blur = Annotated["ArrayLike | None", Kind(str, "SLOPE,SIGMA0", _blur, is_list=True)]
FrameSize = Annotated["ArrayLike | None", Kind(str, "ROWS,COLUMNS", _frame_size, is_list=True)]
Bits = Annotated[int | None, Kind(int, "N", _bits)]
Range = Annotated["ArrayLike | None", Kind(str, "LOW,HIGH", _range, True, is_list=True)]
Collimator = Annotated[
    "ArrayLike | PathLike[str] | None",
    Kind(str, "DIAMETER,LENGTH[,FWHM]", _collimator, is_list=True, is_file=True),
]
Windows = Annotated[str | None, Kind(str, "HOW", lambda name, value: str(value), lists_files=True)]
ScanOrFile = Annotated[Any, Kind(str, "SCAN", is_file=True)]
Precision = Annotated["DTypeLike | None", Kind(str, "TYPE", _dtype)]

DATA_KINDS = ("counts", "line-integrals", "emission")
DataKind = Annotated[str | None, one_of(*DATA_KINDS)]
Beam = Annotated[str | None, one_of("parallel", "fan", "cone")]


def unless_auto(value: float | str | None) -> float | None:
    return None if isinstance(value, str) else value


def is_word(value: Any, *words: str) -> bool:
    """Safe on an array."""
    return isinstance(value, str) and value in words
