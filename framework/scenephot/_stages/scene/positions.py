"""A target in all its bands: those that see it well give their position to the others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from scenephot._core.numerics import Array
from scenephot._inputs.plate import deproject, project
from scenephot._inputs.target import Target
from scenephot._stages.scene.band import Band
from scenephot._stages.scene.lending import choose_lender, tie_through
from scenephot._stages.scene.measurement import Flag
from scenephot._stages.scene.search import Measure, Sought, search
from scenephot._stages.scene.targets import Curve, Request
from scenephot._stages.series.sky_tie import SkyTie

OWN_POSITION_SNR = 30.0  # above it, fitting the position biases the flux by about a millimagnitude at most


@dataclass(frozen=True)
class Measured:
    target: Target
    curves: dict[Band, Curve]
    failures: dict[str, str]  # why a band has no curve
    donors: tuple[Band, ...]  # the bands in which the position was fitted
    candidates: Array = field(default_factory=lambda: np.zeros((0, 2)))  # ra, dec of sources that it might be

    def sky_position(self) -> tuple[Array, float | None]:
        """ra and dec in degrees, and the error per axis in arcseconds if they were fitted."""
        given = np.array([self.target.ra, self.target.dec])
        if not self.donors:
            return given, None
        radec = np.array(
            [band.series.tie.to_sky(self.curves[band].position[None])[0] for band in self.donors]
        )
        weights = self.weights()
        return deproject(np.average(project(radec, given), 0, weights)[None], given)[0], weights.sum() ** -0.5

    def weights(self) -> Array:
        """1 / variance of each donor's position, in arcseconds."""
        variances = [np.trace(np.asarray(self.curves[band].position_covariance)) / 2 for band in self.donors]
        return 1 / np.multiply(variances, [band.series.tie.plate.scale**2 for band in self.donors])

    def position_bias(self, band: Band) -> float:
        """The share by which the noise in the position makes this band's fluxes too bright.

        It is +(S/N)⁻² where the position was fitted on the same pixels, since the fit then leans toward
        their noise, and −(S/N)⁻² where it came from other bands, of that S/N.
        """
        donors = [band] if band in self.donors else self.donors
        squared = sum(self.curves[donor].snr ** 2 for donor in donors)
        return (1 if band in self.donors else -1) / squared if squared else 0.0


def measure_field(
    bands: Sequence[Band], targets: Sequence[Target], named: Sequence[str] | None, measure: Measure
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

    sought = search({target: _curves(found[target]) for target in targets}, asked, measure)
    for band in bands if sought else ():
        asked[band] = [replace(start(band, t, sought.get(t)), wanted=t in sought) for t in targets]
        fit(band, asked[band])

    first = [_gathered(target, found[target], _donors(found[target], bool(named))) for target in targets]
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
            _gathered(one.target, found[one.target], one.donors),
            candidates=sought[one.target].candidates if one.target in sought else one.candidates,
        )
        for one in first
    ]


def _with_other_bands(one: Measured, band: Band, before: Request, ties: Callable[[Band], SkyTie]) -> Request:
    """A band's last request, which is wanted if another band gives it the position or the host."""
    if (curve := one.curves.get(band)) is None:
        return replace(before, wanted=False)
    lender = choose_lender(one.curves) if curve.host_inferred else None
    if one.donors and band not in one.donors:
        return Request(one.target, _transferred(one, ties), False, lender=lender)
    return Request(one.target, curve.position, band in one.donors, wanted=lender is not None, lender=lender)


def _curves(outcomes: dict[Band, Curve | str]) -> dict[Band, Curve]:
    return {band: curve for band, curve in outcomes.items() if isinstance(curve, Curve)}


def _donors(outcomes: dict[Band, Curve | str], named: bool) -> tuple[Band, ...]:
    located = {
        b: c.snr for b, c in outcomes.items() if isinstance(c, Curve) and c.position_covariance is not None
    }
    enough = 0 if named else min(OWN_POSITION_SNR, max(located.values(), default=0))
    return tuple(band for band, snr in located.items() if snr >= enough)


def _gathered(target: Target, outcomes: dict[Band, Curve | str], donors: tuple[Band, ...]) -> Measured:
    lost = int(Flag.NOT_LOCATED) * (target.position == "fit" and not donors)
    curves = {band: replace(c, flags=c.flags | lost) for band, c in outcomes.items() if isinstance(c, Curve)}
    return Measured(
        target, curves, {b.series.band: c for b, c in outcomes.items() if isinstance(c, str)}, donors
    )


def _tie_to(taker: Band, donor: Band) -> SkyTie:
    return tie_through(taker.series, donor.series)


def _transferred(one: Measured, ties: Callable[[Band], SkyTie]) -> Array:
    positions = [ties(d).to_pixel(d.series.tie.to_sky(one.curves[d].position[None]))[0] for d in one.donors]
    mean: Array = np.average(positions, 0, one.weights())
    return mean
