"""The local climb: L-BFGS on an augmented Lagrangian."""
