"""Simulated scans, measures of image quality, and the reports that compare methods."""
