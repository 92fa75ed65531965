"""How much each ray counts in FBP, so that every line through the object counts once."""

import numpy as np

from recon.arrays import Array, ratio
from recon.geometry import Coverage, Geometry


def ray_weights(geometry: Geometry) -> Array:
    """Radians for each (view, column): the view's share of the angles, split with the opposite ray.

    A line is seen from angle a at fan angle g, and again from a + 180 - 2g at -g. The two share
    it in proportion to smooth windows over the arc and the detector. On a full turn that is a
    half each; on a short scan it does the work of Parker's weights; on an offset detector it
    gives the whole to the side that sees it.
    """
    turn = Coverage.of(geometry.angles, 360)
    if geometry.pattern == "parallel" and not turn.complete:
        shares = Coverage.of(geometry.angles, 180).shares
        return np.repeat(np.radians(shares)[:, None], geometry.columns, axis=1)

    columns = np.arange(geometry.columns)
    own = detector_window(geometry, columns)
    opposite = detector_window(geometry, 2 * geometry.axis_column - columns)
    if not turn.complete:
        fan = np.degrees(geometry.fan_angles_rad(columns))
        fan -= np.degrees(geometry.fan_angles_rad(np.array(geometry.axis_column)))
        angles, taper = geometry.angles[:, None], max(np.ptp(fan) / 2, 10.0)

        def over_the_arcs(at: Array) -> Array:
            return np.sum([window((at - a) % 360, arc, taper) for a, arc in turn.segments], axis=0)

        own, opposite = (
            own * over_the_arcs(angles),
            opposite * over_the_arcs(angles + 180 - 2 * fan),
        )
    return np.radians(turn.shares)[:, None] * ratio(own, own + opposite)


def detector_window(geometry: Geometry, columns: Array) -> Array:
    return window(columns + 0.5, geometry.columns, geometry.columns / 4)


def window(position: Array, length: float, taper: float) -> Array:
    """0 outside (0, length), rising smoothly to 1 over `taper` at each end."""
    inside = np.minimum(position, length - position)
    return np.sin(np.pi / 2 * np.clip(inside / taper, 0, 1)) ** 2
