"""Turn what a user knows of the object into bounds on its voxels."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from recon.engines.fields import as_field
from recon.engines.settings import Settings
from recon.errors import InputError
from recon.geometry import Grid
from recon.io.images import load_setting
from recon.io.options import ReadOptions
from recon.io.reader import read_scan
from recon.prepare.steps import Preparation
from recon.scan import Scan

VOXEL_SETTINGS = ("lower", "upper", "support", "start")


# Values that are found from the scan, once its grid is settled.
_FOUND = {"support": ("auto", "disc"), "upper": ("solid",)}


def _is_word(value: Any, *words: str) -> bool:
    return isinstance(value, str) and value in words


@dataclass(frozen=True, kw_only=True)
class Constraints:
    support_from: Any = None  # A scan, or its file
    support_window: int | None = None
    labels: Any = None
    label_bounds: str | None = None

    def check(self, method: str, takes: dict[str, Any], settings: Settings) -> None:
        if (self.labels is None) != (self.label_bounds is None):
            raise InputError("--labels and --label-bounds go together. Give both.")
        if self.labels is not None and "upper" not in takes:
            raise InputError(f"{method} takes no bounds, so no --labels. Use ipa, sirt or tv.")
        if _is_word(settings.upper, "solid") and (
            settings.support is None or self.labels is not None
        ):
            raise InputError("--upper solid needs an outline, and no --labels. Give --support.")
        if self.support_window is not None and self.support_from is None:
            raise InputError("--support-window picks a window of --support-from. Give that too.")
        if self.support_from is not None and not _is_word(settings.support, "auto"):
            raise InputError("--support-from is where --support auto looks. Give that too.")

    def recorded(self) -> dict[str, Any]:
        """Labels are recorded as the bounds that they become."""
        source = None if isinstance(self.support_from, Scan) else self.support_from
        named = {"support_from": source, "support_window": source and self.support_window}
        return {name: value for name, value in named.items() if value is not None}

    @cached_property
    def other_scan(self) -> Scan | None:
        if self.support_from is None or isinstance(self.support_from, Scan):
            return self.support_from
        return read_scan(self.support_from, ReadOptions(window=self.support_window))

    def load(self, settings: Settings, scan: Scan, grid: Grid) -> tuple[Settings, list[Path]]:
        """With arrays in the place of files and labels."""
        loaded, files = {}, [*(self.other_scan.origin.files if self.other_scan else ())]
        for name in (*VOXEL_SETTINGS, "background", "labels"):
            value = getattr(self if name == "labels" else settings, name)
            if not _is_word(value, *_FOUND.get(name, ())):
                loaded[name], sources = load_setting(name, value, scan.geometry, grid)
                files += sources
        if (labels := loaded.pop("labels")) is not None:
            from recon.pipeline.outlines import label_bounds

            lower = -np.inf if loaded["lower"] is None else loaded["lower"]
            upper = np.inf if loaded["upper"] is None else loaded["upper"]
            bounds = label_bounds(np.asarray(labels), self.label_bounds, lower, upper)
            loaded["lower"], loaded["upper"] = bounds
        return replace(settings, **loaded), files

    def find(
        self, settings: Settings, scan: Scan, preparation: Preparation, grid: Grid
    ) -> Settings:
        """With the support and the bound that are to be found from the scan."""
        if not any(_is_word(getattr(settings, name), *words) for name, words in _FOUND.items()):
            return settings
        from recon.pipeline.outlines import automatic_support
        from recon.pipeline.solid import disc_support, solid_value

        if _is_word(settings.support, "auto"):
            settings = replace(settings, support=automatic_support(scan, grid, self.other_scan))
        elif _is_word(settings.support, "disc"):
            settings = replace(settings, support=disc_support(scan, preparation, grid))
        if _is_word(settings.upper, "solid"):
            support = as_field("support", settings.support, grid.shape, scan.rows, 0) > 0
            settings = replace(settings, upper=solid_value(scan, preparation, grid, support))
        return settings


CONSTRAINT_NAMES = tuple(field.name for field in fields(Constraints))
