"""The interface of exporter plugins."""

from scenephot._plugins.component import Component


class LightCurve:
    """One target's result."""


class Exporter(Component):
    """Writes a light curve in another format."""
