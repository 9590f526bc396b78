"""Conformance checks for plugins. Call one from a test; it raises AssertionError with what is wrong."""

from scenephot._testing.conformance.archives import check_catalog, check_template
from scenephot._testing.conformance.common import check_portable
from scenephot._testing.conformance.effects import check_effect
from scenephot._testing.conformance.geometry import check_psf, check_transform
from scenephot._testing.conformance.readers import check_reader
from scenephot._testing.conformance.solver import check_solver
from scenephot._testing.conformance.tables import check_correction, check_exporter, check_instrument

__all__ = [
    "check_catalog",
    "check_correction",
    "check_effect",
    "check_exporter",
    "check_instrument",
    "check_portable",
    "check_psf",
    "check_reader",
    "check_solver",
    "check_template",
    "check_transform",
]
