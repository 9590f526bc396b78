"""A target in all its bands: those that see it well give their position to the others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from scenephot._core.numerics import Array
from scenephot._inputs.plate import deproject, project
from scenephot._inputs.target import Target
from scenephot._stages.scene.band import Band
from scenephot._stages.scene.measurement import Flag
from scenephot._stages.scene.other_bands import best_host_band, tie_through
from scenephot._stages.scene.search import Measure, Scan, Sought, search
from scenephot._stages.scene.targets import Curve, Request
from scenephot._stages.series.sky_tie import SkyTie

OWN_POSITION_SNR = 30.0  # above it, fitting the position biases the flux by about a millimagnitude at most


@dataclass(frozen=True)
class Measured:
    target: Target
    curves: dict[Band, Curve]
    failures: dict[str, str]  # why a band has no curve
    position_bands: tuple[Band, ...]  # the bands in which the position was fitted
    candidates: Array = field(default_factory=lambda: np.zeros((0, 2)))  # ra, dec of sources that it might be

    def sky_position(self) -> tuple[Array, float | None]:
        """ra and dec in degrees, and the error per axis in arcseconds if they were fitted."""
        given = np.array([self.target.ra, self.target.dec])
        if not self.position_bands:
            return given, None
        radec = np.array(
            [band.series.tie.to_sky(self.curves[band].position[None])[0] for band in self.position_bands]
        )
        weights = self.weights()
        return deproject(np.average(project(radec, given), 0, weights)[None], given)[0], weights.sum() ** -0.5

    def weights(self) -> Array:
        """1 / variance of the position in each of `position_bands`, in arcseconds."""
        variances = [
            np.trace(np.asarray(self.curves[band].position_covariance)) / 2 for band in self.position_bands
        ]
        return 1 / np.multiply(variances, [band.series.tie.plate.scale**2 for band in self.position_bands])

    def position_bias(self, band: Band) -> float:
        """The share by which the noise in the position makes this band's fluxes too bright.

        It is +(S/N)⁻² where the position was fitted on the same pixels, since the fit then leans toward
        their noise, and −(S/N)⁻² where it came from other bands, of that S/N.
        """
        position_bands = [band] if band in self.position_bands else self.position_bands
        squared = sum(self.curves[other].snr ** 2 for other in position_bands)
        return (1 if band in self.position_bands else -1) / squared if squared else 0.0


def measure_field(
    bands: Sequence[Band],
    targets: Sequence[Target],
    named: Sequence[str] | None,
    measure: Measure,
    scan: Scan,
) -> list[Measured]:
    """`named` are the bands that may set a position; by default, S/N decides."""
    found: dict[Target, dict[Band, Curve | str]] = {target: {} for target in targets}

    def fit(band: Band, requests: Sequence[Request]) -> None:
        for target, outcome in measure(band, requests).items():
            found[target][band] = outcome

    def start(band: Band, target: Target, sought: Sought | None) -> Request:
        radec = sought.start if sought else np.array([target.ra, target.dec])
        free = target.position == "fit" and (not named or band.series.band in named)
        return Request(
            target, band.series.tie.to_pixel(radec[None])[0], free and (not sought or sought.may_move)
        )

    asked = {band: [start(band, target, None) for target in targets] for band in bands}
    for band, requests in asked.items():
        fit(band, requests)

    sought = search({target: _curves(found[target]) for target in targets}, asked, measure, scan)
    for band in bands if sought else ():
        asked[band] = [replace(start(band, t, sought.get(t)), wanted=t in sought) for t in targets]
        fit(band, asked[band])

    first = [
        _gathered(target, found[target], _position_bands(found[target], bool(named))) for target in targets
    ]
    for band in bands:
        ties = cache(partial(_tie_to, band))
        fit(
            band,
            [
                _with_other_bands(one, band, before, ties)
                for one, before in zip(first, asked[band], strict=True)
            ],
        )
    return [
        replace(
            _gathered(one.target, found[one.target], one.position_bands),
            candidates=sought[one.target].candidates if one.target in sought else one.candidates,
        )
        for one in first
    ]


def _with_other_bands(one: Measured, band: Band, before: Request, ties: Callable[[Band], SkyTie]) -> Request:
    """A band's last request, which is wanted if another band gives it the position or the host."""
    if (curve := one.curves.get(band)) is None:
        return replace(before, wanted=False)
    host_band = best_host_band(one.curves) if curve.host_inferred else None
    if one.position_bands and band not in one.position_bands:
        return Request(one.target, _transferred(one, ties), False, host_band=host_band)
    return Request(
        one.target,
        curve.position,
        band in one.position_bands,
        wanted=host_band is not None,
        host_band=host_band,
    )


def _curves(outcomes: dict[Band, Curve | str]) -> dict[Band, Curve]:
    return {band: curve for band, curve in outcomes.items() if isinstance(curve, Curve)}


def _position_bands(outcomes: dict[Band, Curve | str], named: bool) -> tuple[Band, ...]:
    located = {
        b: c.snr for b, c in outcomes.items() if isinstance(c, Curve) and c.position_covariance is not None
    }
    enough = 0 if named else min(OWN_POSITION_SNR, max(located.values(), default=0))
    return tuple(band for band, snr in located.items() if snr >= enough)


def _gathered(
    target: Target, outcomes: dict[Band, Curve | str], position_bands: tuple[Band, ...]
) -> Measured:
    lost = int(Flag.NOT_LOCATED) if target.position == "fit" and not position_bands else 0
    curves = {band: replace(c, flags=c.flags | lost) for band, c in outcomes.items() if isinstance(c, Curve)}
    return Measured(
        target, curves, {b.series.band: c for b, c in outcomes.items() if isinstance(c, str)}, position_bands
    )


def _tie_to(band: Band, other: Band) -> SkyTie:
    return tie_through(band.series, other.series)


def _transferred(one: Measured, ties: Callable[[Band], SkyTie]) -> Array:
    positions = [
        ties(d).to_pixel(d.series.tie.to_sky(one.curves[d].position[None]))[0] for d in one.position_bands
    ]
    mean: Array = np.average(positions, 0, one.weights())
    return mean
