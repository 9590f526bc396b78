"""The errors that the shared solution gives to a patch of sky's flux scale."""

from dataclasses import dataclass

from scenephot._core.numerics import Array


@dataclass(frozen=True)
class ScaleModes:
    """What 1σ of each independent unknown of one camera's solution does, in ln flux.

    Attributes
    ----------
    name : str
        Of the solution, which all patches of sky share.
    camera : int
        An index in the series' cameras.
    level : (modes,)
        To the patch's mean star, against the stars that set the zero point.
    by_color : (modes,)
        To the slope of those stars with colour, per magnitude. The colour term takes that out again.
    mean_color : float
        Of those stars, from the patch's median.
    patch : (patches,)
        Further modes of `level`, which change no effect: the noise of the stars that join the patches.
    """

    name: str
    camera: int
    level: Array
    by_color: Array
    mean_color: float
    patch: Array
