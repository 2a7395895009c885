"""Compiled physics for search and stepping. Reported numbers come from `farenv.model.scoring`."""
