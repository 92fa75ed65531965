"""Random phantoms, to check on objects that nothing was tuned on. Each is 20 mm wide."""

import numpy as np

from phantoms import Phantom, ellipse


def inclusions(seed: int, count: int, largest: float) -> Phantom:
    """An ellipse that holds up to `count` others of mixed contrast, which never touch."""
    random = np.random.default_rng(seed)
    value, width = random.uniform(0.04, 0.16), random.uniform(7, 10)
    shapes, placed = [ellipse(value, (0, 0), (10, width))], np.empty((0, 3))
    for radius in largest * np.geomspace(1, 0.3, count):
        x, y = random.uniform(-1, 1, 2) * (10, width)
        is_inside = np.hypot(x / (9.7 - radius), y / (width - 0.3 - radius)) < 1
        if is_inside and (np.hypot(*(placed[:, :2] - (x, y)).T) > placed[:, 2] + radius).all():
            placed = np.vstack([placed, (x, y, radius)])
            contrast = random.choice([-1, -0.5, -0.2, 0.2, 0.5, 1.5])
            axes = radius, radius * random.uniform(0.5, 1)
            shapes.append(ellipse(contrast * value, (x, y), axes, random.uniform(0, 180)))
    return Phantom(tuple(shapes))
