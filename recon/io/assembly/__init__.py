"""From what a file says, and the user's options, to a `Scan`."""
