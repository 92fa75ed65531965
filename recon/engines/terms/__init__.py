"""The parts of an objective: data terms and penalties."""
