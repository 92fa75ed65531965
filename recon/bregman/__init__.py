"""Bregman projections, and the algorithms of Byrne 2001 that are built from them.

C. Byrne, "Bregman-Legendre multidistance projection algorithms for convex feasibility and
optimization", in Inherently Parallel Algorithms in Feasibility and Optimization and their
Applications, Elsevier 2001. Equation numbers are that chapter's. Points are float64 vectors.

Every algorithm goes from `start` for at most `iterations` sweeps, until one moves x by less than
the share `tolerance`. It gives `callback` each x, and returns a `Run`.
"""

from recon.bregman.feasibility import DominanceError, msgp, multiprojection, safe_scale, sgp
from recon.bregman.functions import Burg, Energy, Entropy, FermiDirac, Legendre, Quadratic
from recon.bregman.interior import ipa
from recon.bregman.iteration import Run
from recon.bregman.sets import Ball, Box, ConvexSet, HalfSpace, Hyperplane, Point, Slab
from recon.bregman.split import split_feasibility, split_feasibility_tall

__all__ = [
    "Ball",
    "Box",
    "Burg",
    "ConvexSet",
    "DominanceError",
    "Energy",
    "Entropy",
    "FermiDirac",
    "HalfSpace",
    "Hyperplane",
    "Legendre",
    "Point",
    "Quadratic",
    "Run",
    "Slab",
    "ipa",
    "msgp",
    "multiprojection",
    "safe_scale",
    "sgp",
    "split_feasibility",
    "split_feasibility_tall",
]
