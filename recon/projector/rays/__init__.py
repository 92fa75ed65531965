"""The back end for any 2-D set of lines."""
