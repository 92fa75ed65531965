"""Where a scan's rays are, and where its voxels are. Lengths are mm and angles are degrees."""

from recon.geometry.beams import GEOMETRIES, FanBeam, Geometry, ParallelBeam
from recon.geometry.cone import ConeBeam
from recon.geometry.coverage import Coverage
from recon.geometry.panel import Panel
from recon.geometry.vectors import VectorBeam
from recon.geometry.volume import Grid, Volume

__all__ = [
    "GEOMETRIES",
    "ConeBeam",
    "Coverage",
    "FanBeam",
    "Geometry",
    "Grid",
    "Panel",
    "ParallelBeam",
    "VectorBeam",
    "Volume",
]
