"""Test objects with exact projections. They use recon's geometry, and never its projector."""

from phantoms.shapes import Ellipsoid, Phantom, ellipse

__all__ = ["Ellipsoid", "Phantom", "ellipse"]
