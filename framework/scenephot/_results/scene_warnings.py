"""What a user must be told about a target's scene: its host, its companions and its position."""

from collections.abc import Iterator

import numpy as np

from scenephot._core.numerics import MAG_PER_FRACTION, Array
from scenephot._inputs.pixel_targets import NO_SKY
from scenephot._inputs.plate import project
from scenephot._results.fluxes import flux_scale
from scenephot._results.words import MOST_NAMED, some_of
from scenephot._stages.scene.budget import split_errors
from scenephot._stages.scene.groups import Apart
from scenephot._stages.scene.measurement import Flag
from scenephot._stages.scene.positions import Measured
from scenephot._stages.scene.unresolved import HOST_MAG

NOTABLE_MOVE_ARCSEC, NOTABLE_MOVE_FWHMS = 1.0, 0.5  # a move beyond both is more than a catalog's error
SAME_NEIGHBOUR_FWHMS = 1.0  # within which two bands have found the same source
NO_UNRESOLVED_LIGHT = (
    "The level assumes that no unresolved host light lies under the source; if an archive has measured some, "
    "give it as `host_mag`"
)
MAGNITUDES_UP_TO = 0.3  # share of the flux; a larger error means little in magnitudes


def scene_warnings(one: Measured) -> Iterator[str]:
    """Each follows the target's name."""
    yield from _position_warnings(one)
    yield from _host_warnings(one)
    yield from _companion_warnings(one)
    yield from _aperture_warnings(one)


def _aperture_warnings(one: Measured) -> Iterator[str]:
    for band, curve in one.curves.items():
        if share := curve.errors.mismatch.share:
            yield (
                f"has {abs(share):.0%} {'more' if share > 0 else 'less'} light in an aperture than its "
                f"PSF fit gives, against the stars of band {band.series.band}, so its errors were "
                "widened by as much"
            )
        if frames := curve.errors.mismatch.frames:
            yield (
                f"disagrees with its aperture flux on {frames} frames of band {band.series.band}, "
                "whose errors were widened by the difference"
            )


def _position_warnings(one: Measured) -> Iterator[str]:
    given, (fitted, _) = np.array([one.target.ra, one.target.dec]), one.sky_position()
    move = _arcsec(fitted, given)
    if move > max(NOTABLE_MOVE_ARCSEC, NOTABLE_MOVE_FWHMS * _fwhm_arcsec(one)):
        yield (
            f"was found {_length(one, move)} from where it was given, and measured there, "
            f"at {_place(one, fitted)}; if that is another source, set `position: fixed`"
        )
    if len(one.candidates):
        places = "; ".join(
            f"{_place(one, at)} ({_length(one, _arcsec(at, given))} away)" for at in one.candidates
        )
        yield (
            f"was not moved to a nearby source that varies, at {places}, because no single one is clearly "
            "dark outside the window and bright inside it; if it is the target, give its position"
        )


def _host_warnings(one: Measured) -> Iterator[str]:
    inferred = {band: curve for band, curve in one.curves.items() if curve.host_inferred}
    unknown = [curve for curve in inferred.values() if HOST_MAG not in curve.errors.budget.names]
    if inferred:
        levels = "; ".join(
            f"{band.series.band}: "
            f"{_level(curve.flux * flux_scale(band), curve.covariance * flux_scale(band) ** 2)}"
            for band, curve in inferred.items()
        )
        yield (
            "has too few frames without it, so the host's light under it was inferred from the light "
            f"around it. All points of a band may be off by the same amount ({levels}), which `fluxerr` "
            "and `fluxcov` include. Frames taken after it has faded will remove this error"
            + (f". {NO_UNRESOLVED_LIGHT}" if unknown else "")
        )
    if any(curve.on_nucleus for curve in unknown):
        yield (
            "lies on a peak of its host, where a nucleus cannot be told from it: up to all of its faintest "
            "flux may be the host's, as its errors show. Only the differences between its points are well "
            "measured"
        )
    for band, curve in one.curves.items():
        if one.target.host_mag_in(band.series.group) and curve.unresolved_share and not band.zero_point:
            yield f"has a `host_mag` in {band.series.band} that was not subtracted, for want of a zero point"
    if any(curve.constant_light and not curve.host_fitted for curve in one.curves.values()):
        yield (
            "has `host: none`, but its residuals show constant light about it, such as a galaxy's, "
            "which biases its fluxes; set `host: fit`"
        )


def _companion_warnings(one: Measured) -> Iterator[str]:
    curves = one.curves.values()
    if any(np.any(curve.flags & Flag.BLENDED) for curve in curves):
        names = [name for curve in curves for name in curve.shared]
        yield (
            f"is too close to {some_of(names)} for their light to be well separated: "
            "the errors are large and anticorrelated, and groups/ has the covariance"
        )
    apart = {
        why: [name for curve in curves for name, its in curve.apart.items() if its is why] for why in Apart
    }
    if names := apart[Apart.SAME_POSITION]:
        yield f"shares its position with {some_of(names)}, so each was fitted alone, with the light of both"
    if names := apart[Apart.SOLVER]:
        yield (
            f"overlaps {some_of(names)}, but this solver cannot deblend, so each was fitted alone and "
            "its fluxes may hold the other's light; use the dsp solver"
        )
    if names := apart[Apart.TOO_MANY]:
        yield (
            f"overlaps {some_of(names)}, but one scene cannot hold so many or so widely spread targets, "
            "so its fluxes may hold some of their light; list fewer of them"
        )
    for at in _unlisted_variables(one):
        yield (
            "has a neighbour that varies or moves and is not among the targets, which may bias its fluxes; "
            f"to fit the two together, add the target {{name: neighbour, {_place(one, at)}}}"
        )


def _unlisted_variables(one: Measured) -> list[Array]:
    """Their ra and dec, each once, without those already named as candidates."""
    places, same = list(one.candidates), SAME_NEIGHBOUR_FWHMS * _fwhm_arcsec(one)
    for band, curve in one.curves.items():
        for at in band.series.tie.to_sky(curve.variables) if len(curve.variables) else ():
            if all(_arcsec(at, other) > same for other in places):
                places.append(at)
    return places[len(one.candidates) :][:MOST_NAMED]


def _level(flux: Array, covariance: Array) -> str:
    common, point = split_errors(covariance)
    words, share = f"±{common:.3g} in flux", common / max(flux.max(), common)
    if share < MAGNITUDES_UP_TO:
        words += f", or {MAG_PER_FRACTION * share:.3f} mag at its brightest"
    return f"{words}, against ±{np.median(point):.3g} from point to point" if len(flux) > 1 else words


def _length(one: Measured, arcsec: float) -> str:
    return f"{arcsec:.1f} pixels" if one.target.pixel else f"{arcsec:.1f}″"


def _place(one: Measured, radec: Array) -> str:
    """As a target of the config would give it."""
    if one.target.pixel:
        x, y = NO_SKY.to_pixel(radec[None])[0]
        return f"x: {x:.2f}, y: {y:.2f}, frame: {one.target.pixel.frame.name}"
    return f"ra: {radec[0]:.6f}, dec: {radec[1]:.6f}"


def _arcsec(radec: Array, origin: Array) -> float:
    return 3600 * float(np.hypot(*project(radec[None], origin)[0]))


def _fwhm_arcsec(one: Measured) -> float:
    return min(float(np.median(band.series.fwhm)) * band.series.tie.plate.scale for band in one.curves)
