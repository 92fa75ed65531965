"""A study file: every method and setting, on every simulated case, over several noise draws."""

import hashlib
import itertools
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from recon.engines.choice import choose
from recon.engines.methods import find_method
from recon.errors import InputError, check_choice, check_count
from recon.io.base.text import read_text
from recon.io.images import load_setting
from recon.io.toml import checked_keys, option_value, read_toml, tables, typed
from recon.options import SOLVING, Option, Options, options_of
from recon.pipeline.planning.framing import FRAMING
from recon.quality.contest import Case, Contest, Entry
from recon.quality.simulation.simulate import Simulation
from recon.quality.trial import Subject
from recon.stamps import noting_files
from recon.summary import describe_settings
from recon.units import parse_attenuation, parse_length

_TOP_KEYS = {"title": str, "seed": int, "draws": int, "rank_by": str}
# The grid is the truth's, and these steps would mix one draw's rows with the next's.
_NOT_FOR_STUDIES = (
    "size",
    "voxel_size",
    *FRAMING,
    "remove_outliers",
    "delta_beta",
    "energy",
    "propagation_distance",
    "attenuation_energy",
    "photopeak",
    "calibration",
    "strict",
)
_MOST_TRIALS = 10_000


def read_study(path: Path) -> Contest:
    with noting_files() as files:
        return replace(_read(path), inputs=files)


def _read(path: Path) -> Contest:
    aliases = {"methods": "method", "scans": "scan"}
    top = checked_keys(path, read_toml(path).items(), (*_TOP_KEYS, "scan", "method"), aliases)
    for name in ("scan", "method"):
        if not top.get(name):
            raise InputError(f"{path} has no {name}. Add a table that starts with [[{name}]].")
    values = {
        name: typed(path, name, top[name], kind) for name, kind in _TOP_KEYS.items() if name in top
    }
    draws, rank_by = values.get("draws", 1), values.get("rank_by", "rmse")
    check_count("draws", draws, most=10_000)

    entries = _entries(path, tables(path, "method", top["method"]))
    cases, known = [], options_of("phantom", "simulation")
    for table in tables(path, "scan", top["scan"]):
        aliases = {"phantoms": "phantom", "dose": "counts", "doses": "counts"}
        keys = checked_keys(f"{path}, [scan]", table.items(), known, aliases)
        if "phantom" not in keys:
            raise InputError(f'{path}: [scan] needs a phantom, like phantom = "thorax".')
        for chosen, varied in _combinations(path, keys, known):
            options = Options(("phantom", "simulation"), {"seed": values.get("seed"), **chosen})
            simulation = Simulation(options.phantom, options)
            simulation.check_draws(draws)
            _check_names(simulation, entries, rank_by)
            _check_physics(simulation, entries, draws)
            cases.append(_case(simulation, chosen, varied, draws, rank_by))
    if len(cases) * len(entries) > _MOST_TRIALS:
        raise InputError(f"{path} asks for over {_MOST_TRIALS:,} reconstructions. Split it.")
    title = values.get("title", path.stem)
    return Contest(title, cases, entries, rank_by, "the true phantom", read_text(path))


def _combinations(
    path: Path, keys: dict[str, Any], known: dict[str, Option]
) -> list[tuple[dict[str, Any], dict[str, Any]]]:
    """A list is swept. Each combination comes with the values that vary."""
    lists = {name: value if isinstance(value, list) else [value] for name, value in keys.items()}
    if not all(lists.values()) or np.prod([float(len(v)) for v in lists.values()]) > _MOST_TRIALS:
        raise InputError(
            f"{path} has an empty list, or over {_MOST_TRIALS:,} combinations. Correct it."
        )
    found = []
    for values in itertools.product(*lists.values()):
        written = dict(zip(lists, values, strict=True))
        chosen = {name: option_value(path, known[name], value) for name, value in written.items()}
        found.append(
            (chosen, {name: value for name, value in written.items() if len(lists[name]) > 1})
        )
    return found


def _entries(path: Path, method_tables: list[dict[str, Any]]) -> list[Entry]:
    barred = options_of(*_NOT_FOR_STUDIES)
    known = {
        k: v for k, v in options_of(*SOLVING, "name", "support_margin").items() if k not in barred
    }
    entries: dict[str, Entry] = {}
    for number, table in enumerate(method_tables, start=1):
        where = f"{path}, method {number}"
        keys = checked_keys(
            where, table.items(), (*known, "label", "region_bounds"), {"method": "name"}
        )
        if "name" not in keys:
            raise InputError(f'{where} needs a name, like name = "sirt".')
        label, bounds = (
            keys.pop("label", None),
            _region_bounds(where, keys.pop("region_bounds", {})),
        )
        for settings, varied in _combinations(path, keys, known):
            name = find_method(settings.pop("name")).name
            checked = Options((*SOLVING, "support_margin"), settings)
            choose(name, checked.changed(lower=0, upper=1) if bounds else checked, "counts", 10**7)
            if "support_margin" in settings and settings.get("support") != "outline":
                raise InputError(f'{where}: support-margin needs support = "outline".')
            shown = {k: v for k, v in (varied if label else settings).items() if k != "name"}
            words_of_label = [
                str(label or name),
                name if label and "name" in varied else "",
                describe_settings(shown, with_off=True),
            ]
            text = ", ".join(filter(None, words_of_label))
            if text in entries:
                raise InputError(f"{where} repeats {text!r}. Remove it, or give it another label.")
            entries[text] = Entry(
                text, {"method": name, **settings, **({"region_bounds": bounds} if bounds else {})}
            )
    return list(entries.values())


def _region_bounds(where: str, table: Any) -> dict[str, list[float]]:
    wrong = InputError(f"{where}: write region-bounds like {{ wall = [0.014, 0.016] }}.")
    if not isinstance(table, dict) or not all(
        isinstance(p, list) and len(p) == 2 for p in table.values()
    ):
        raise wrong
    bounds = {name: [parse_attenuation(str(end)) for end in pair] for name, pair in table.items()}
    if any(None in pair for pair in bounds.values()):
        raise wrong
    return bounds  # type: ignore[return-value]


def _check_names(simulation: Simulation, entries: list[Entry], rank_by: str) -> None:
    regions = simulation.phantom.regions
    names = [region.name for region in regions]
    metrics = ["rmse", "psnr", "ssim", "mcc", *(f"rmse_{name}" for name in names)]
    metrics += [f"cnr_{region.name}" for region in regions if region.background]
    check_choice(f"rank-by for {simulation.name}:", rank_by, metrics)
    for entry in entries:
        for name in entry.settings.get("region_bounds", ()):
            check_choice(f"region of {simulation.name}:", name, names)


def _check_physics(simulation: Simulation, entries: list[Entry], draws: int) -> None:
    for entry in entries:
        if draws > 1 and entry.settings.keys() & options_of("physics", "smooth_z"):
            raise InputError(
                f"{entry.label} works across slices, so it takes one noise draw. Set draws = 1, "
                "and list seeds."
            )
        if entry.settings.get("attenuation") == "true" and not simulation.options.attenuated:
            raise InputError(
                f"{entry.label} corrects attenuation. Set attenuated = true in [scan]."
            )


def _case(
    simulation: Simulation, chosen: dict[str, Any], varied: dict[str, Any], draws: int, rank_by: str
) -> Case:
    name, options, phantom = simulation.name, simulation.options, simulation.phantom
    others = describe_settings({k: v for k, v in varied.items() if k != "phantom"}, with_off=True)
    label = ", ".join(filter(None, (Path(name).name, others)))
    content = phantom.volume.tobytes() if hasattr(phantom, "volume") else repr(phantom).encode()
    content += getattr(simulation.geometry, "table", simulation.geometry.angles).tobytes()
    region = rank_by.removeprefix("rmse_") if rank_by.startswith("rmse_") else None
    identity = json.dumps(
        [name, options.values(), draws, region, hashlib.sha256(content).hexdigest()]
    )

    def load() -> Subject:
        fresh = Simulation(name, options)  # So that a finished case's arrays are let go.
        if region is not None and region not in fresh.truth.regions:
            raise InputError(f"The region {region} of {name} holds no voxel. Use a finer grid.")
        return Subject(fresh.scan(draws), draws, fresh.truth, error_region=region)

    facts = {**chosen, "phantom": Path(name).name}

    def complete(subject: Subject, written: dict[str, Any]) -> dict[str, Any]:
        return _complete(subject, written) | options.values("sensitivity")

    return Case(label, facts, identity, load, complete)


def _complete(subject: Subject, written: dict[str, Any]) -> dict[str, Any]:
    """Put an entry on the truth's grid, and turn its outline and regions into voxels."""
    truth, settings = subject.truth, dict(written)
    assert truth is not None
    grid = truth.grid
    margin = parse_length("support_margin", settings.pop("support_margin", 0)) or 0.0
    if settings.get("attenuation") == "true":
        settings["attenuation"] = truth.attenuation
    if settings.get("support") == "outline":
        settings["support"] = np.array(
            [_outline(plane, margin / grid.voxel_size) for plane in truth.volume]
        )
    for side, (name, default) in enumerate({"lower": -np.inf, "upper": np.inf}.items()):
        for region, pair in written.get("region_bounds", {}).items():
            given = settings.get(name, find_method(settings["method"]).settings[name])
            value = (
                default if given is None else load_setting(name, given, subject.scan, grid).values
            )
            settings[name] = np.where(truth.regions.get(region, False), pair[side], value)
    settings.pop("region_bounds", None)
    for name in ("support", "lower", "upper"):
        if np.ndim(settings.get(name, 0)) == 3 and len(truth.volume) > 1:
            settings[name] = np.tile(settings[name], (subject.draws, 1, 1))
    return {**settings, "size": grid.size, "voxel_size": grid.voxel_size}


def _outline(plane: np.ndarray, margin: float) -> np.ndarray:
    """Every voxel that the phantom touches, holes included, grown or shrunk by `margin` voxels."""
    inside = ndimage.binary_fill_holes(plane > 0)
    # The outline lies half a voxel from the centres on each side of it.
    if margin >= 0:
        return ndimage.distance_transform_edt(~inside) <= margin + 0.5 if inside.any() else inside
    return ndimage.distance_transform_edt(inside) > 0.5 - margin
