"""The interior point algorithm (Byrne 2001, section 4)."""
