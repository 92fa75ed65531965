"""What runs a solver: packing, the loop and checkpoints."""
