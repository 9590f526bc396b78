"""A simulated image series with known truth. It shares no code with the fitting, so it can judge it."""

from scenephot._testing.simulator.files import simulate
from scenephot._testing.simulator.settings import Camera, Mosaic, Simulation
from scenephot._testing.simulator.truth import Truth

__all__ = ["Camera", "Mosaic", "Simulation", "Truth", "simulate"]
