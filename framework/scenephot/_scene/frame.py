"""A reduced frame, as a solver sees it."""


class Frame:
    """A reduced frame."""
