"""Which directions a list of angles covers, whatever its order, repeats and turns."""

from dataclasses import dataclass

import numpy as np

from recon.arrays import Array

# A gap this many times wider than the usual wide gaps is a missing wedge, not uneven sampling.
_WEDGE = 3.0
_NARROWEST_WEDGE = 10.0


@dataclass(frozen=True)
class Coverage:
    """Degrees on a circle of `period`. The arc runs half a step past its first and last views."""

    complete: bool
    start: float
    arc: float
    shares: Array  # For each view, the angles nearer to it than to another. Repeats split theirs
    segments: Array  # (segment, its start and its arc), between the missing wedges

    @classmethod
    def of(cls, angles: Array, period: float) -> "Coverage":
        folded = np.round(angles % period, 4) % period
        distinct, index, repeats = np.unique(folded, return_inverse=True, return_counts=True)
        gaps = np.diff(distinct, append=distinct[0] + period)
        widest = int(gaps.argmax())
        others = np.delete(gaps, widest)
        step = float(np.quantile(others, 0.9)) if len(others) else period
        is_wedge = gaps[widest] > max(_WEDGE * step, _NARROWEST_WEDGE)
        # Random angles leave wide gaps too, but then the widest does not stand alone.
        complete = not (is_wedge and gaps[widest] > min(2 * others.max(), period / 6))
        segments = np.array([[0.0, period]])
        if not complete:
            lasts = np.flatnonzero(gaps > max(_WEDGE * step, _NARROWEST_WEDGE))
            starts = distinct[(np.roll(lasts, 1) + 1) % len(distinct)]
            segments = np.array([starts - step / 2, (distinct[lasts] - starts) % period + step]).T
            gaps[lasts] = step
        shares = (gaps + np.roll(gaps, 1)) / 2
        first, last = distinct[(widest + 1) % len(distinct)], distinct[widest]
        arc = period if complete else (last - first) % period + step
        return cls(
            complete, float(first - step / 2), float(arc), (shares / repeats)[index], segments
        )
