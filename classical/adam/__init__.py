"""`adam`: the optimiser for any objective that torch can differentiate."""
