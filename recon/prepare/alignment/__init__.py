"""Where the axis is and how each view has moved, from the data."""
