"""The step that measures the stars' sizes, and fits the effects on size and on pixels to them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scenephot._core.effect import Effect
from scenephot._core.errors import ScenephotError
from scenephot._core.numerics import Array
from scenephot._pipeline.execution.store import Store
from scenephot._pipeline.photometer import Photometer
from scenephot._stages.effects.growth import QUANTITIES, measure_growth
from scenephot._stages.effects.joint_fit import star_patterns
from scenephot._stages.effects.sizes import LastingMisfit, StarSizes, fit_sizes
from scenephot._stages.scene.band import Band
from scenephot._stages.series.fitted_effect import FittedEffect

SAMPLED_STAMPS = 3000  # of a camera, to see whether its PSF needs any term: they show a tenth of a per cent
TRIAL_SIDE = 5  # pixels, of the blank images on which an effect is asked how many parameters it has


def with_size_effects(band: Band, effects: Sequence[Effect], photometer: Photometer, store: Store) -> Band:
    """A camera's other frames are looked at only if a sample of them shows an effect."""
    series, fitted, sizes = band.series, list(band.effects), StarSizes.unknown(*band.star_flux.shape)
    effects = [one for one in (*effects, LastingMisfit()) if one.changes in ("size", "pixels")]
    for index in range(len(series.cameras)):
        own, stars = series.camera == index, slice(len(series.color))
        camera, frames = _Camera(band, index, effects), store.frames[own[store.frames]]
        sample = frames[:: 1 + len(frames) * camera.table.shape[-1] // SAMPLED_STAMPS]
        found, its = camera.fitted_with(photometer, replace(store, frames=sample))
        if any(one.applied for one in found):
            found, its = camera.fitted_with(photometer, replace(store, frames=np.setdiff1d(frames, sample)))
        fitted += found
        sizes.coefficients[own], sizes.flux_loss[own] = its.coefficients, its.flux_loss
        sizes.left[own], sizes.weight[own] = its.left[:, stars], its.weight[:, stars]
    return replace(band, effects=tuple(fitted), sizes=sizes)


class _Camera:
    """The sizes measured so far on one camera's frames. Targets that are stars count: the PSF used them."""

    def __init__(self, band: Band, index: int, effects: Sequence[Effect]) -> None:
        self.conditions, self.stars, self.index = band.conditions, band.series.with_target_stars, index
        self.own = band.series.camera == index
        seen = self.conditions.of_stars(np.flatnonzero(self.own), self.stars)
        trial = self.conditions.sightings(
            np.flatnonzero(self.own)[:1], np.zeros((1, 2)), np.zeros(1), np.ones(1)
        )
        trial = replace(trial, image=np.zeros((1, TRIAL_SIDE, TRIAL_SIDE), np.float32))
        self.patterns = [
            (
                one,
                star_patterns(one, seen, self.own.sum())
                if one.changes == "size"
                else star_patterns(one, trial, 1),
            )
            for one in effects
        ]
        self.rows, count = dict[str, slice](), QUANTITIES  # of `table`, for each effect on pixels
        for effect, patterns in self.patterns:
            if effect.changes == "pixels" and not isinstance(patterns, ScenephotError):
                self.rows[effect.name] = slice(count, count := count + patterns.shape[-1])
        self.table = np.full((count, len(self.own), len(self.stars.color)), np.nan)

    def fitted_with(self, photometer: Photometer, store: Store) -> tuple[list[FittedEffect], StarSizes]:
        """Once the store's frames are measured too."""
        if len(store.frames):
            self._measure(photometer, store)
        table = self.table[:, self.own]
        patterns = [
            (effect, self._growth(table, effect) if effect.name in self.rows else own)
            for effect, own in self.patterns
        ]
        points = self.stars.scaled(self.stars.astrometry.position)
        return fit_sizes(self.index, self.own, table[:QUANTITIES], patterns, points)

    def _growth(self, table: Array, effect: Effect) -> Array:
        return np.moveaxis(table[self.rows[effect.name]], 0, -1)[:, :, None]

    def _measure(self, photometer: Photometer, store: Store) -> None:
        effects = [effect for effect, _ in self.patterns if effect.name in self.rows]
        jobs = [
            (effects, self.conditions.of_stars(store.frames, self.stars, slice(star, star + 1)))
            for star in range(self.table.shape[-1])
        ]
        for star, outcome in enumerate(photometer.fit(store, measure_growth, jobs, "star sizes")):
            self.table[:, store.frames, star] = np.nan if isinstance(outcome, str) else outcome
