"""File formats. Their conventions are converted here, once."""
