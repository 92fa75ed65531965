"""Penalised likelihood by a filtered primal-dual method."""
