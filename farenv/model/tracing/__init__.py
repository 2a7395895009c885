"""Paths from a ray tracer or a measurement: turning them into draws, and using those at other sizes."""

from farenv.model.tracing.importing import draws_from_paths as draws_from_paths
from farenv.model.tracing.refitting import refit_draws as refit_draws
