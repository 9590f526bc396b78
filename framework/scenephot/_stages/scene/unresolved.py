"""Unresolved host light under a source, which only frames without the source, or the user, can measure."""

from dataclasses import replace

import numpy as np

from scenephot._core.numerics import MAG_PER_FRACTION
from scenephot._inputs.target import Target
from scenephot._stages.scene.band import Band
from scenephot._stages.scene.budget import Budget
from scenephot._stages.scene.measurement import is_above_noise, significance
from scenephot._stages.scene.positions import Measured
from scenephot._stages.scene.targets import Curve

HOST_MAG = "host_mag"  # the term of the budget


def without_unresolved_light(one: Measured) -> Measured:
    """With the target's `host_mag` taken out of its fluxes, in the bands whose frames do not measure it."""
    return replace(
        one, curves={band: _less_host_mag(one.target, band, curve) for band, curve in one.curves.items()}
    )


def _less_host_mag(target: Target, band: Band, curve: Curve) -> Curve:
    """f = g − s h, where h is the host's unresolved flux, and s the share of it that the fit left in g."""
    given = target.host_mag_in(band.series.group)
    if not (given and band.zero_point and curve.unresolved_share):
        return curve
    light = curve.unresolved_share * 10 ** (0.4 * (band.zero_point.value - given.mag))
    error, count = light * given.error / MAG_PER_FRACTION, len(curve.flux)
    term = Budget(count, {HOST_MAG: np.full((count, count), error**2)})
    flux, budget = curve.flux - light, curve.errors.budget | term
    off = curve.off
    if off is not None and not curve.host_fitted:
        off = np.array([off[0] - light, np.hypot(off[1], error)])
    return replace(
        curve,
        flux=flux,
        errors=replace(curve.errors, budget=budget),
        sky_covariance=curve.sky_covariance + error**2,
        host_flux=curve.host_flux + light,
        snr=significance(flux, budget.covariance),
        off=off,
    )


def is_detected_above_host(curve: Curve) -> bool:
    """Whether a source on an inferred host is plainly there, if the host has no unknown unresolved light.

    The sky's covariance holds what is unknown of the smooth host, and no allowance for a knot or a nucleus.
    So a source passes if it varies, or if it stands out as a point from any smooth host.
    """
    return curve.host_inferred and is_above_noise(
        significance(curve.flux, curve.sky_covariance), len(curve.flux)
    )
