"""Every option, declared once. Flags, config keys, signatures and stored settings follow."""

from recon.options import reading, simulation, solving
from recon.options.table import Option, Options, options_of

__all__ = ["SOLVING", "Option", "Options", "options_of", "reading", "simulation", "solving"]

# The stages that take a scan to a volume.
SOLVING = ("cleaning", "grid", "solver", "constraints", "physics", "calibration", "running")
