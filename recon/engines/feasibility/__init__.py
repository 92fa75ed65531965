"""Methods that project onto convex sets (Byrne 2001, sections 3 and 5)."""
