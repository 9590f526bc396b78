"""The interface of instrument plugins."""

from scenephot._plugins.component import Component


class Instrument(Component):
    """How one camera's files are read."""
