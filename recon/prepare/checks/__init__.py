"""What a few rows of a scan say of its flat, its geometry and its detector."""
