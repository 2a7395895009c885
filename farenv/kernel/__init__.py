"""The physics compiled, for several designs at a time. Reported numbers come from `farenv.score`."""
