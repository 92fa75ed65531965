"""Formats of arrays that do not say what the arrays mean."""
