"""Gradient methods on least squares."""
