"""A study file: every method and setting, on every simulated case, over several noise draws."""

import itertools
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from recon.engines.choice import choose
from recon.engines.methods import find_method
from recon.errors import InputError, check_choice, check_count, check_positive
from recon.io.base.text import read_text
from recon.io.toml import checked_keys, option_value, read_toml, tables, typed
from recon.options import SOLVING, Option, Options, options_of
from recon.pipeline.planning.framing import FRAMING
from recon.quality.cases import Design, simulated_case
from recon.quality.contest import Contest, Entry
from recon.quality.simulation.lesions import place_lesions
from recon.quality.simulation.simulate import Simulation
from recon.stamps import noting_files
from recon.summary import describe_settings
from recon.units import parse_attenuation, parse_length

_TOP_KEYS = {"title": str, "seed": int, "draws": int, "tune": bool}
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
_USUAL_CONTRAST = 0.1


def read_study(path: Path, tune: bool = False, needs_methods: bool = True) -> Contest:
    with noting_files() as files:
        return replace(_read(path, tune, needs_methods), inputs=files)


def _read(path: Path, tune: bool, needs_methods: bool) -> Contest:
    aliases = {"methods": "method", "scans": "scan"}
    names = (*_TOP_KEYS, "rank_by", "lesion", "scan", "method")
    top = checked_keys(path, read_toml(path).items(), names, aliases)
    for name in ("scan", "method") if needs_methods else ("scan",):
        if not top.get(name):
            raise InputError(f"{path} has no {name}. Add a table that starts with [[{name}]].")
    values = {
        name: typed(path, name, top[name], kind) for name, kind in _TOP_KEYS.items() if name in top
    }
    draws, rankings = values.get("draws", 1), _rankings(path, top.get("rank_by", "rmse"))
    check_count("draws", draws, most=10_000)
    lesion, is_tuned = _lesion(path, top.get("lesion", {})), tune or values.get("tune", False)

    entries = _entries(path, tables(path, "method", top.get("method", [])))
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
            _check_physics(simulation, entries, draws)
            for rank_by in rankings:
                _check_names(simulation, entries, rank_by)
                # They triple the work, so where a study ranks by them only that ranking has them.
                is_asked = "lesion" in top and "detectability" not in rankings
                has_lesions = rank_by == "detectability" or is_asked
                lesions = place_lesions(simulation, draws, *lesion) if has_lesions else None
                shown = varied | ({"by": rank_by} if len(rankings) > 1 else {})
                design = Design(draws, rank_by, is_tuned, lesions)
                cases.append(simulated_case(simulation, chosen, shown, design))
    if len(cases) * len(entries) > _MOST_TRIALS:
        raise InputError(f"{path} asks for over {_MOST_TRIALS:,} reconstructions. Split it.")
    title = values.get("title", path.stem)
    recipe = read_text(path) + "\n# With --tune" * tune
    return Contest(title, cases, entries, "the true phantom", recipe, is_tuned=is_tuned)


def _rankings(path: Path, written: Any) -> list[str]:
    names = written if isinstance(written, list) and written else [written]
    return list(dict.fromkeys(typed(path, "rank_by", name, str) for name in names))


def _lesion(path: Path, table: Any) -> tuple[float | None, float]:
    """Its diameter, if that is given, and its contrast."""
    where, found = f"{path}, [lesion]", tables(path, "lesion", table)
    if len(found) != 1:
        raise InputError(f"{path} must have one [lesion]. Make a study for each.")
    keys = checked_keys(where, found[0].items(), ("diameter", "contrast"))
    contrast = typed(where, "contrast", keys.get("contrast", _USUAL_CONTRAST), float)
    if not -1 <= contrast <= 100 or contrast == 0:
        raise InputError(f"{where}: contrast is a share of the background, like 0.1 or -0.5.")
    if "diameter" not in keys:
        return None, contrast
    diameter = parse_length("diameter", typed(where, "diameter", keys["diameter"], str))
    return check_positive("diameter", diameter), contrast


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
    metrics = ["rmse", "detectability", "psnr", "ssim", "mcc", *(f"rmse_{name}" for name in names)]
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
