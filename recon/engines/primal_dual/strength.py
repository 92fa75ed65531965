"""mbir's automatic penalty.

Its pull on an edge is a multiple of the noise in the data term's gradient. The powers below were
fitted to the least errors on eight phantoms, 128 to 448 columns, 32 to 400 views and 100 to 100,000
counts, and each is held at the ends of that range. `scripts/benchmark strength` checks others.
"""

import numpy as np

from recon.arrays import Array
from recon.engines.primal_dual.appraisal import Appraisal
from recon.engines.terms.lattice import Lattice
from recon.engines.terms.penalty import Penalty, SmoothPenalty


def automatic_delta(seen: Appraisal) -> Array:
    """Small beside both the noise and the object, so that edges stay sharp at low counts too."""
    return seen.voxel_noise * _knee(seen)


def automatic_strength(penalty: type[Penalty], seen: Appraisal, lattice: Lattice) -> Array:
    # A third axis of neighbours shares the work.
    share = min(1.0, 2 / max(sum(lattice.weights), 1)) ** 0.6
    if (is_smooth := issubclass(penalty, SmoothPenalty)) and not penalty.has_knee:
        # It blurs every edge, so it must fall with the noise.
        rough = seen.grain.clip(1, 100) / seen.contrast.clip(0.05) ** 2
        return share * seen.curvature * rough**0.6
    pull = share * seen.curvature * _pull(seen)
    return pull / _knee(seen) if is_smooth else 1.6 * pull * seen.voxel_noise


def _knee(seen: Appraisal) -> Array:
    return 0.1 / np.hypot(1, 2 / seen.contrast.clip(0.05))


def _pull(seen: Appraisal) -> Array:
    """Stronger where there are few edges to lose."""
    coarse = np.exp(0.07 * np.log(seen.grain.clip(1, 100)) ** 2)
    sparse = seen.evenness.clip(0.02, 1) ** -0.25
    return 0.82 * coarse * sparse * (seen.width.clip(50, 400) / 200) ** 0.36
