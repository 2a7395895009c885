"""The steps of the environments: actions, power control and observations."""
