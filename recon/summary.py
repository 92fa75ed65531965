"""Words for what happened to many slices or rays."""

from collections import Counter
from collections.abc import Iterable


def describe_stops(reasons: Iterable[str]) -> str:
    """The reason that every slice stopped for, or each reason with its number of slices."""
    counts = Counter(reasons)
    if len(counts) == 1:
        return next(iter(counts))
    return ", ".join(
        f"{reason} ({plural(count, 'slice')})" for reason, count in counts.most_common()
    )


def describe_tallies(tallies: Counter[str]) -> tuple[str, ...]:
    return tuple(f"{count:,} {rule}." for rule, count in tallies.items() if count)


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
