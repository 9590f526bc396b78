"""Scene-modelling photometry of supernovae."""

from scenephot._errors import InputError, PluginError, ScenephotError
from scenephot._version import __version__

__all__ = ["InputError", "PluginError", "ScenephotError", "__version__"]
