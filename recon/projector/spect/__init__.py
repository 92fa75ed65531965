"""The back end for a gamma camera."""
