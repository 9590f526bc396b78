"""The check of effects."""

from contextlib import suppress
from dataclasses import fields, replace
from typing import Any

import numpy as np

from scenephot._core.effect import CHANGES, Effect, Sightings
from scenephot._core.errors import PluginError, Unusable
from scenephot._core.numerics import Array
from scenephot._stages.series.fitted_effect import patterns_of
from scenephot._testing.conformance.common import check_portable, require

ROWS, SIDE, FRAME = 300, 15, 2000  # sightings; pixels across an image, and across the frame
CHIPS, PERIODS = 4, 2


def check_effect(effect: Effect, camera: str = "camera") -> None:
    """Check that an effect's patterns have the right shape, can be told apart, and treat each source alone.

    Without colours, a zenith or a focal plane, it must either work or raise `Unusable`.

    Parameters
    ----------
    effect : Effect
    camera : str
        The name of a camera to which the effect applies.

    Raises
    ------
    AssertionError
        With what is wrong.
    """
    check_portable(effect)
    require(getattr(effect, "changes", None) in CHANGES, effect, f"must set `changes` to one of {CHANGES}")
    require(effect.prior > 0, effect, "must have a prior wider than 0")
    seen, fresh = (_sightings(camera, with_image=effect.changes == "pixels") for _ in range(2))
    nowhere = np.full((ROWS, 2), np.nan)
    unknown = replace(seen, color=np.full(ROWS, np.nan), zenith=nowhere, focal_plane=nowhere)
    try:
        patterns, of_one = patterns_of(effect, seen), patterns_of(effect, _first(seen))
        with suppress(Unusable):
            patterns_of(effect, unknown)
    except (Unusable, PluginError) as fault:
        raise AssertionError(f"effect '{effect.name}' fails on ordinary stars: {fault}") from fault
    same = all(np.array_equal(one, getattr(fresh, name)) for name, one in _arrays(seen).items())
    require(same, effect, "changes its input")
    require(np.isfinite(patterns).all(), effect, "has patterns that are not finite, though all is known")
    alone = np.allclose(of_one, patterns[:1], rtol=1e-4, atol=1e-6 * np.abs(patterns).max())
    require(alone, effect, "lets a source's pattern depend on the others; a target comes alone")
    flat = patterns.reshape(-1, patterns.shape[-1])
    flat = flat / (np.abs(flat).max(axis=0) + np.finfo(np.float32).tiny)
    distinct = np.linalg.matrix_rank(flat, tol=1e-4) == flat.shape[1] and np.all(np.ptp(flat, axis=0) > 1e-4)
    require(distinct, effect, "has a pattern that is the same for every source, or a sum of the others")


def _arrays(seen: Sightings) -> dict[str, Array]:
    values = {field.name: getattr(seen, field.name) for field in fields(seen)}
    return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}


def _first(seen: Sightings) -> Sightings:
    first: dict[str, Any] = {name: values[:1] for name, values in _arrays(seen).items()}
    return replace(seen, **first)


def _sightings(camera: str, with_image: bool) -> Sightings:
    rng, offsets = np.random.default_rng(0), np.arange(SIDE) - SIDE // 2
    flux, sigma = 10 ** rng.uniform(3, 6, ROWS), rng.uniform(1.2, 2.2, (ROWS, 1, 1))
    profile = np.exp(-(offsets**2 + offsets[:, None] ** 2) / sigma**2 / 2) / (2 * np.pi * sigma**2)
    return Sightings(
        camera=camera,
        mjd=rng.uniform(60_000, 60_400, ROWS),
        pixel=rng.uniform(0, FRAME, (ROWS, 2)),
        extent=np.full((ROWS, 2), FRAME),
        focal_plane=rng.uniform(-1, 1, (ROWS, 2)),
        on_chip=np.eye(CHIPS, dtype=bool)[rng.integers(CHIPS, size=ROWS)],
        in_flat_period=np.eye(PERIODS, dtype=bool)[rng.integers(PERIODS, size=ROWS)],
        pixel_scale=np.full(ROWS, 0.2),
        zenith=rng.normal(0, 0.5, (ROWS, 2)),
        sky=rng.uniform(100, 2000, ROWS),
        flux=flux,
        color=rng.normal(0, 0.7, ROWS),
        image=(flux[:, None, None] * profile).astype(np.float32) if with_image else None,
    )
