"""Words for what happened to many slices or rays."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

FUNCTION = "function "


def describe_stops(reasons: Iterable[str]) -> str:
    """The reason that every slice stopped for, or each reason with its number of slices."""
    counts = Counter(reasons)
    if len(counts) == 1:
        return next(iter(counts))
    return ", ".join(
        f"{reason} ({plural(count, 'slice')})" for reason, count in counts.most_common()
    )


def describe_seconds(seconds: float) -> str:
    if seconds < 100:
        return plural(max(1, round(seconds)), "second")
    if seconds < 6000:
        return plural(round(seconds / 60), "minute")
    return f"{seconds / 3600:,.1f} hours"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def function_name(function: Any) -> str:
    return getattr(function, "__name__", type(function).__name__)


def describe_function(value: Any) -> Any:
    """A setting that is code is shown and stored by its name. Any other stays as it is."""
    return FUNCTION + function_name(value) if callable(value) else value


def describe_settings(settings: dict[str, Any], with_off: bool = False) -> str:
    """Switches that are off are left out, unless `with_off`."""

    def word(name: str, value: Any) -> str:
        name = name.replace("_", "-")
        if getattr(value, "ndim", 0) > 1:
            return f"{name} from an array"
        if isinstance(value, bool):
            return name if value else f"no-{name}"
        parts = value if isinstance(value, tuple) else (describe_function(value),)
        return f"{name} {','.join(f'{v:g}' if isinstance(v, float) else str(v) for v in parts)}"

    return ", ".join(word(*pair) for pair in settings.items() if with_off or pair[1] is not False)


def describe_runs(numbers: Iterable[int], most: int = 4) -> str:
    """Like "3, 60 to 69"."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    shown = [f"{first} to {last}" if last > first else str(first) for first, last in runs[:most]]
    return ", ".join(shown) + " and more" * (len(runs) > most)


def describe_range(values: Any) -> str:
    low, high = (
        f"{value:.3g}" if isinstance(value, float) else str(value)
        for value in (values.min().item(), values.max().item())
    )
    return low if low == high else f"{low} to {high}"
