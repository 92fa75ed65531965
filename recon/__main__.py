import sys

from recon.cli import console

if __name__ == "__main__":  # Workers of a local cluster import this module again.
    sys.exit(console())
