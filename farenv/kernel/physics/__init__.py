"""Channels, SINRs and the objective, with their gradients; and the spacing of antennas."""
