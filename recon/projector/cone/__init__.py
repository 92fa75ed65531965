"""The back end for a circular cone beam."""
