"""The steps that a user can ask for."""
