"""Conformance checks for plugins. Call one from a test; it raises AssertionError with what is wrong."""

from scenephot._conformance.common import check_portable
from scenephot._conformance.geometry import check_psf, check_transform
from scenephot._conformance.solver import check_solver
from scenephot._conformance.tables import check_correction, check_exporter, check_instrument

__all__ = [
    "check_correction",
    "check_exporter",
    "check_instrument",
    "check_portable",
    "check_psf",
    "check_solver",
    "check_transform",
]
