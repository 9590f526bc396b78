"""The interface of calibration-correction plugins."""

from scenephot._plugins.component import Component


class Calibrators:
    """Stars with catalog magnitudes."""


class Corrected:
    """What a correction did."""


class Correction(Component):
    """One step of the calibration."""
