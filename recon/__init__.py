"""Quantitative iterative tomographic reconstruction on the CPU.

The names here, `recon.bregman`, `recon.torch` and `phantoms` are the public API. They load on first
use, which keeps `recon --help` quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = [
    "Comparison", "ConeBeam", "FanBeam", "Geometry", "Grid", "InputError", "ParallelBeam",
    "Progress", "Result", "Scan", "Solution", "SystemMatrix", "VectorBeam", "compare",
    "find_center", "read", "read_scan", "read_volume", "reconstruct", "sinogram", "solve",
    "system_matrix",
]  # fmt: skip

if TYPE_CHECKING:
    __version__: str

    from recon import bregman as bregman
    from recon.engines.driver.log import Progress
    from recon.engines.solve import Solution, solve
    from recon.errors import InputError
    from recon.geometry import ConeBeam, FanBeam, Geometry, Grid, ParallelBeam, VectorBeam
    from recon.io.result import Result
    from recon.pipeline.api import (
        find_center,
        read,
        read_scan,
        read_volume,
        reconstruct,
        sinogram,
        system_matrix,
    )
    from recon.projector.matrix import SystemMatrix
    from recon.quality.api import Comparison, compare
    from recon.scan import Scan
else:  # Out of a type checker's sight, so that it catches a misspelt name.
    # Lightest first: a name is taken from the first of these that has it.
    _HOMES = (
        "errors", "geometry", "scan", "engines.solve", "engines.driver.slab", "pipeline.api",
        "quality.api",
    )  # fmt: skip

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("bregman-recon")
        if name == "bregman":
            return import_module("recon.bregman")
        if name in __all__:
            modules = (import_module(f"recon.{home}") for home in _HOMES)
            return next(getattr(module, name) for module in modules if hasattr(module, name))
        raise AttributeError(f"module 'recon' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__", "bregman"]
