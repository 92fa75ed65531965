"""Test objects with exact projections. They use recon's geometry, and never its projector."""

from phantoms.gallery import GALLERY
from phantoms.phantom import Edge, Phantom, Region
from phantoms.shapes import Cylinder, Ellipsoid, ellipse
from recon.errors import check_choice

__all__ = ["Cylinder", "Edge", "Ellipsoid", "Phantom", "Region", "ellipse", "named"]


def named(name: str, seed: int = 0) -> Phantom:
    """The phantom of this `name` in the gallery. Only the foams use the `seed`."""
    check_choice("phantom", name, GALLERY)
    return GALLERY[name](seed)
