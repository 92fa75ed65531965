"""The back end for any trajectory."""
