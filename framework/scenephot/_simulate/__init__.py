"""A simulated image series with known truth. It shares no code with the fitting, so it can judge it."""

from scenephot._simulate.files import simulate
from scenephot._simulate.settings import Simulation
from scenephot._simulate.truth import Truth

__all__ = ["Simulation", "Truth", "simulate"]
