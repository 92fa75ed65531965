"""Options from a TOML file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args, get_type_hints

from recon.cli.options import JobOptions, ScanOptions, given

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
    "phantom",
    "labels",
    "attenuation",
    "support_from",
)


@dataclass(frozen=True)
class Request:
    scan: dict[str, Any]
    job: dict[str, Any]
    overwrite: bool
    quiet: bool
    resume: bool
    scheduler: str | None


def gather(
    config: Path | None,
    scan: ScanOptions | None,
    job: JobOptions | None = None,
    overwrite: bool | None = None,
    quiet: bool | None = None,
    *,
    resume: bool | None = None,
    scheduler: str | None = None,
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
        bool(resume or values.get("resume")),
        scheduler or values.get("scheduler"),
    )


def option_types(options: type) -> dict[str, type]:
    return {name: get_args(hint)[0] for name, hint in get_type_hints(options).items()}


def read_config(path: Path) -> dict[str, Any]:
    from recon.io.toml import checked_keys, read_toml

    types = {
        "overwrite": bool,
        "quiet": bool,
        "resume": bool,
        "scheduler": str,
        **option_types(ScanOptions),
        **option_types(JobOptions),
    }
    values = checked_keys(path, _flatten(read_toml(path)), types, {"blank": "flat"})
    return {name: convert_value(path, name, value, types[name]) for name, value in values.items()}


def _flatten(table: dict[str, Any]) -> list[tuple[str, Any]]:
    """Tables only group keys for the reader."""
    pairs = []
    for key, value in table.items():
        pairs += _flatten(value) if isinstance(value, dict) else [(key, value)]
    return pairs


def convert_value(path: Path, name: str, value: Any, wanted: type) -> Any:
    from recon.io.toml import beside, typed

    if isinstance(value, list) and name in ("angles", "beam_hardening", "blur", "start_angle"):
        return value
    if isinstance(value, list) and name == "axes":
        value = ",".join(map(str, value))
    if name in _NAMES_FILES and isinstance(value, str):
        return beside(path, value)
    return typed(path, name, value, wanted)
