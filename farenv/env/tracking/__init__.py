"""`FluidRelayTracking-v0`: antennas that follow walking users, and pay for every move."""
