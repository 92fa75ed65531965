"""Would another sense of rotation, arc, axis or order of axes fit the data clearly better?"""

from dataclasses import replace
from itertools import permutations

import numpy as np

from recon.arrays import Array, group_means, spans
from recon.geometry import ParallelBeam
from recon.prepare.alignment.center import CenterNotFound, search_center
from recon.prepare.checks.consistency import Shadows, spread_views
from recon.prepare.correction import correct
from recon.prepare.survey import spread_rows
from recon.scan import Scan

# Misfits: with less there is nothing to explain, and with more nothing is explained.
_SOUND, _POOR, _HOPELESS = 6e-4, 0.008, 0.25
_CLEARLY = 3.0
_ARCS = (360, 180, 90, 120, 150, 200, 220, 240, 270, 300, 540, 720)
_AXES = ("view", "row", "column")


class GeometryCheck:
    def __init__(self, scan: Scan, sample: Array) -> None:
        self._scan, self._views = scan, spread_views(scan.geometry)
        self._geometry = scan.geometry.plane().select_views(self._views)
        if scan.geometry.couples_slices:  # Only rows near the source's are nearly planes.
            rises = np.abs(spread_rows(scan.rows) - scan.geometry.panel(scan.rows).row)
            sample = sample[np.argsort(rises)[:2]]
        self._shadows = Shadows.of(sample[:, self._views])
        self._misfit = self._given = self._shadows.misfit_about(self._geometry)
        if self._given > _SOUND:
            self._misfit = min(self._given, self._shadows.misfit(self._geometry))

    @staticmethod
    def suits(scan: Scan) -> bool:
        """Emitted photons are attenuated, so no object explains them exactly."""
        is_large = scan.shape[0] >= 24 and scan.shape[2] >= 24
        return is_large and scan.kind != "emission" and scan.geometry.pattern is not None

    def _is_better(self, misfit: float) -> bool:
        return self._misfit > _SOUND and misfit < min(self._misfit / _CLEARLY, _HOPELESS)

    def _with_angles(self, scale: float) -> float:
        return self._shadows.misfit(replace(self._geometry, angles=self._geometry.angles * scale))

    def prefers_reverse(self) -> bool:
        """A parallel beam cannot tell: the other sense gives the mirror image."""
        may_tell = self._geometry.pattern != "parallel" and self._misfit > _SOUND
        return may_tell and self._is_better(self._with_angles(-1))

    def doubt(self, is_lost: bool) -> str | None:
        """Of the alternatives that fit clearly better, the likeliest. The axis may be lost."""
        if self._misfit < min(self._given / 10, _HOPELESS) and self._given > _POOR and not is_lost:
            return "The data fit an axis in another column much better. Try --center auto."
        arc, found = self._other_arc() if self._misfit > 2 * _SOUND else (0, 1.0)
        if self.prefers_reverse() and self._with_angles(-1) < _CLEARLY * found:
            return "The data fit the other sense of rotation much better. Try --reverse."
        is_explained = self._is_better(found) and found < _SOUND
        if is_lost or (self._misfit > 3 * _POOR and not is_explained):
            order, misfit = self._other_axes(is_lost)
            if misfit < found and (self._is_better(misfit) or (is_lost and misfit < _POOR)):
                return f"The data fit another order of their axes much better. Try --axes {order}."
        if self._is_better(found):
            return (
                f"The data fit an arc of about {abs(arc):g} degrees much better. Check --angles"
                f"{', and try --reverse' * (arc < 0)}."
            )
        return None

    def _other_arc(self) -> tuple[float, float]:
        views, senses = (
            self._scan.shape[0],
            (1,) if self._geometry.pattern == "parallel" else (1, -1),
        )
        given = np.ptp(self._geometry.angles) * views / (views - 1)
        # A shorter arc repeats fewer rays, and so fits better whatever the fault.
        shortest = 0 if self._misfit > _POOR else given
        arcs = [arc for arc in _ARCS if abs(arc / given - 1) > 0.04 and arc > shortest]
        trials = [
            (arc * way, self._with_angles(arc * way / given)) for arc in arcs for way in senses
        ]
        least = min((misfit for _, misfit in trials), default=0)
        close = (t for t in trials if t[1] <= least * (_CLEARLY if abs(t[0]) == 360 else 1.5))
        return next(close, (0, 1.0))

    def _other_axes(self, needs_an_axis: bool) -> tuple[str, float]:
        """The best, and its misfit. This reads a few whole frames."""
        scan = self._scan
        if scan.rows < 16 or scan.origin.is_aligned:
            return "", 1.0
        few = scan.select_views(self._views)
        parts = (correct(few, rows).bridged() for rows in spans(scan.rows, 64))
        cube = np.concatenate([group_means(part, 128, axis=2) for part in parts]).swapaxes(0, 1)
        cube, trials = group_means(cube, 128, axis=1), {}
        for order in list(permutations(range(3)))[1:]:
            frames = cube.transpose(order)
            angles = np.interp(
                np.linspace(0, 1, len(frames)), np.linspace(0, 1, len(cube)), self._geometry.angles
            )
            beam = ParallelBeam(angles, frames.shape[2])
            views = spread_views(beam)
            rows = frames[:, spread_rows(frames.shape[1])].swapaxes(0, 1)
            trials[order] = 1.0
            if not needs_an_axis or _has_an_axis(rows, beam):
                misfit = Shadows.of(rows[:, views]).misfit(beam.select_views(views))
                trials[order] = float(np.nan_to_num(misfit, nan=1))
        best = min(trials, key=trials.__getitem__)
        named = scan.origin.options.get("axes") or _AXES
        names = named.split(",") if isinstance(named, str) else named
        now = [_AXES.index(name.strip().lower().removesuffix("s")) for name in names]
        return ",".join(_AXES[best.index(axis)] for axis in now), trials[best]


def _has_an_axis(sinograms: Array, beam: ParallelBeam) -> bool:
    try:
        return search_center(sinograms, beam).strength > 0.8
    except CenterNotFound:
        return False
