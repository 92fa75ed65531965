"""Formats of volumes and images."""
