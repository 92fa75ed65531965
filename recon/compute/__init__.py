"""Compilation, vectors, threads and batches: the machinery under the projector and engines."""
