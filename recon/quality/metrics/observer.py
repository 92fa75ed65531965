"""A channelised Hotelling observer of a known lesion at known places (Gallas and Barrett 2003)."""

import numpy as np
from scipy.special import eval_laguerre

from recon.arrays import Array
from recon.geometry import Grid
from recon.quality.metrics.ensemble import Estimate, jackknifed

FEWEST_DRAWS = 8
# The observer sees this many diameters of the lesion, each way from its middle.
REACH = 2.0
_CHANNELS, _WIDTH = 6, 1.2  # The width is in diameters


def channel_outputs(images: Array, grid: Grid, places: Array, diameter: float) -> Array:
    """(draw, place, channel) from (draw, y, x): Laguerre-Gauss channels about each (x, y)."""
    outputs = []
    for x, y in places:
        radii = np.hypot(grid.x - x, grid.y[:, None] - y) / diameter
        near = radii <= REACH
        squares = 2 * np.pi * (radii[near, None] / _WIDTH) ** 2
        channels = np.exp(-squares / 2) * eval_laguerre(np.arange(_CHANNELS), squares)
        outputs.append(images[:, near] @ channels)
    return np.stack(outputs, axis=1)


def by_presence(pair: list[Array], in_first: Array) -> tuple[Array, Array]:
    """Outputs without and with the lesion, from two sets of draws that share the lesions out."""
    return np.where(in_first[..., None], *pair[::-1]), np.where(in_first[..., None], *pair)


def detectability(absent: Array, present: Array) -> Estimate | None:
    """d', from channel outputs without and with the lesion. None if they hold no noise.

    A template is trained on the even draws and tested on the odd, and another the other way round.
    """
    is_even = np.arange(len(absent)) % 2 == 0

    def crossed(kept: Array) -> float | None:
        halves = [
            _moments(absent[half], present[half]) for half in (kept & is_even, kept & ~is_even)
        ]
        found = []
        for (signal, noise), (new_signal, new_noise) in halves, halves[::-1]:
            template = np.linalg.lstsq(noise, signal, rcond=1e-10)[0]
            if not (variance := template @ new_noise @ template) > 0:
                return None
            found.append(template @ new_signal / np.sqrt(variance))
        return float(np.mean(found))

    return jackknifed(crossed, len(absent))


def _moments(absent: Array, present: Array) -> tuple[Array, Array]:
    """The lesion's mean effect, and the covariance of the noise. Each place's mean is known."""
    draws, places, channels = absent.shape
    noise = np.concatenate([one - one.mean(axis=0) for one in (absent, present)])
    noise = noise.reshape(-1, channels)
    return (present - absent).mean(axis=(0, 1)), noise.T @ noise / (2 * (draws - 1) * places)
