"""Gamma cameras' files: DICOM NM and Interfile."""
