"""Errors whose message is meant for the user."""


class ScenephotError(Exception):
    """A run cannot go on; the message gives the cause and the fix."""


class InputError(ScenephotError):
    """A config, table or argument is wrong or ambiguous."""


class PluginError(ScenephotError):
    """A plugin failed to load, or raised while it ran; the message names it."""


class Unusable(ScenephotError):
    """One frame or source cannot be used. It is set aside with this reason, and the run goes on."""
