"""One slice at several settings, to choose among before a long run."""
