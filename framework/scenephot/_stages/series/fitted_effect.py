"""An effect, with what one camera's stars say of it."""

from dataclasses import dataclass, field

import numpy as np

from scenephot._core.component import blamed
from scenephot._core.effect import Effect, Sightings
from scenephot._core.errors import PluginError, ScenephotError
from scenephot._core.numerics import Array


@dataclass(frozen=True)
class FittedEffect:
    """The fit of an effect's parameters θ, in the effect's own unit.

    Attributes
    ----------
    effect : Effect
    camera : int
        An index in the series' cameras.
    value, error : (parameters,)
        What the stars give; NaN if they could not be asked.
    reason : str
        Why the effect is not in the model; empty if it is.
    faulty : bool
        Whether that is a fault in the plugin's code.
    in_use : (parameters,)
        What the model takes, which is nearer to 0 where the evidence is marginal.
    covariance : (parameters, parameters)
        Of `in_use`.
    of_stars : (frames, parameters)
        The stars' mean pattern on each frame of the series. The photometric ratios take that much out.
    growth_per_peak : (parameters,), or None
        For an effect on pixels, the relative growth of a star per unit of θ and count of its peak.
    modes : (parameters, modes), or None
        For an effect on flux, what 1σ of each independent unknown of its camera's solution does to θ.
    """

    effect: Effect
    camera: int
    value: Array
    error: Array
    reason: str = ""
    faulty: bool = False
    in_use: Array = field(default_factory=lambda: np.zeros(1))
    covariance: Array = field(default_factory=lambda: np.zeros((1, 1)))
    of_stars: Array = field(default_factory=lambda: np.zeros((0, 1)))
    growth_per_peak: Array | None = None
    modes: Array | None = None

    @classmethod
    def unfitted(cls, effect: Effect, camera: int, why: ScenephotError) -> "FittedEffect":
        unknown = np.full(1, np.nan)
        return cls(effect, camera, unknown, unknown, str(why), faulty=isinstance(why, PluginError))

    @property
    def applied(self) -> bool:
        return not self.reason


def pattern_shape(effect: Effect, seen: Sightings) -> tuple[int, ...]:
    """Of what one parameter does."""
    if seen.image is not None:
        return seen.image.shape
    return seen.pixel.shape if effect.changes == "position" else seen.flux.shape


def patterns_of(effect: Effect, seen: Sightings) -> Array:
    """The plugin's patterns, with the parameters along the last axis. Raises `Unusable` or `PluginError`."""
    with blamed(effect):
        patterns = np.asarray(effect.patterns(seen))
    if patterns.shape[1:] != (wanted := pattern_shape(effect, seen)) or not len(patterns):
        raise PluginError(
            f"effect plugin '{effect.name}' returned patterns of shape {patterns.shape}; they must be "
            f"(parameters, {', '.join(map(str, wanted))})"
        )
    return np.moveaxis(patterns, 0, -1)
