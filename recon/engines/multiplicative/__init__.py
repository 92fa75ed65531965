"""Methods that take means of entropy projections."""
