"""What a detector does to the mean signal."""

from dataclasses import dataclass

import numpy as np

from recon.arrays import Array


@dataclass(frozen=True)
class Detector:
    background: float = 0.0  # Mean stray counts in each ray
    electronic_noise: float = 0.0  # Standard deviation, in counts
    gain_error: float = 0.0  # Relative standard deviation of pixel gains that the flat misses
    poisson: bool = True

    def record(self, signal: Array, seed: int, draws: int = 1, first: int = 0) -> Array:
        """(view, draw, row, column) from (view, row, column).

        Draws share the gain errors, as scans on one detector would. A draw does not depend on how
        many follow it, nor on which is `first`.
        """
        gains = np.random.default_rng([seed, 0]).normal(1, self.gain_error, signal.shape[1:])
        mean = (signal + self.background) * gains.clip(0)
        frames = np.empty((len(signal), draws, *signal.shape[1:]), np.float32)
        for draw in range(draws):
            random = np.random.default_rng([seed, 1 + first + draw])
            frames[:, draw] = random.poisson(mean) if self.poisson else mean
            if self.electronic_noise:
                frames[:, draw] += random.normal(0, self.electronic_noise, mean.shape)
        return frames
