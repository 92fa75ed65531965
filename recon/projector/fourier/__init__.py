"""The projector for parallel beams that works through the Fourier slice theorem."""
