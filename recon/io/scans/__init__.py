"""Formats of scans."""
