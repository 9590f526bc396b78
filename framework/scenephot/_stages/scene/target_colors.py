"""A target's colour from its own light curves in two bands, on the scale of the stars' colours."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from scenephot._core.fitting import robust_fit
from scenephot._core.numerics import MAG_PER_FRACTION, Array
from scenephot._inputs.target import MEASURED, Spectra, Target
from scenephot._stages.scene.band import Band
from scenephot._stages.scene.positions import Measured
from scenephot._stages.series.colors import FEWEST_COLORS, MeasuredColor, farthest_pair, in_band

WIDTHS = 2.0 ** np.arange(-1, 11)  # days, of the smoothing: the narrowest that is precise enough is taken
WANTED_SNR = 20.0  # in each band, for a colour good to 0.08 mag; that leaves a millimagnitude or two
LEAST_SNR = 5.0  # under it even the mean colour is worse than a guess


def with_own_colors(
    targets: Sequence[Target], measure: Callable[[Sequence[Target]], list[Measured]]
) -> tuple[list[Measured], list[str]]:
    """The targets measured, and then again if any must take its colour from that; and the warnings."""
    first, colored, warnings = measure(targets), [], []
    for one in first:
        target, bands = one.target, list(one.curves)
        in_catalog = any(np.isfinite(band.color).any() for band in bands)
        if isinstance(target.color, Spectra):
            if unused := [band.series.band for band in bands if target.name not in band.spectral_colors]:
                warnings.append(
                    f"{target.name}'s spectra are not used in {', '.join(unused)}: they do not span the "
                    "band, or its PSF has no plane for each wavelength. Its colour there was taken as 0"
                )
        elif target.color_is_stated and bands and not (in_catalog or any(b.psf_follows_color for b in bands)):
            warnings.append(
                f"{target.name} has a `color`, but no star has a catalog colour to compare it with"
            )
        stand_in = any(band.series.instrumental_color and band.usual_response.follows_color for band in bands)
        if bands and (target.color == MEASURED or stand_in):
            found = _own_color(one)
            if isinstance(found, MeasuredColor):
                target = replace(target, color=found)
            elif target.color == MEASURED:
                instead = "0" if in_catalog else "that of the median star"
                warnings.append(
                    f"{target.name}'s colour could not be measured, as {found}; it was taken as {instead}"
                )
        colored.append(target)
    return measure(colored) if colored != list(targets) else first, warnings


def _own_color(one: Measured) -> MeasuredColor | str:
    if len(one.curves) < 2:
        return "it has a light curve in one band only"
    by_series = {band.series: band for band in one.curves}
    blue, red = (by_series[series] for series in farthest_pair(list(by_series)))
    if (line := _color_line(blue, red)) is None:
        return f"fewer than {FEWEST_COLORS} stars have a colour and a flux in both bands"
    mjd, flux, variance = _paired(one, blue, red)
    # The weights are the sky's: those from the fluxes themselves would favour one band's low points.
    kernel = np.exp(-(((mjd - mjd[:, None]) / WIDTHS[:, None, None]) ** 2) / 2) / variance.sum(axis=0)
    smooth = kernel @ flux.T  # (widths, times, bands)
    snr = np.min(smooth / np.sqrt(kernel**2 @ variance.T), axis=2)
    width = np.where((snr > WANTED_SNR).any(axis=0), np.argmax(snr > WANTED_SNR, axis=0), snr.argmax(axis=0))
    times = np.flatnonzero(snr[width, np.arange(len(mjd))] > LEAST_SNR)
    if not len(times):
        return f"it is too faint in {blue.series.band} or {red.series.band}"
    in_blue, in_red = smooth[width[times], times].T
    color = line[0] - line[1] * 2.5 * np.log10(in_blue / in_red)
    return MeasuredColor(tuple(mjd[times].tolist()), tuple(color.tolist()))


def _color_line(blue: Band, red: Band) -> Array | None:
    """Offset and slope of the stars' colours against their blue minus red instrumental magnitudes."""
    in_red, red_error = (
        in_band(blue.series, red.series, x) for x in (red.ratios.flux, red.ratios.flux_error)
    )
    good = blue.ratios.steady & (in_red > 0) & np.isfinite(blue.series.color)
    if good.sum() < FEWEST_COLORS:
        return None
    instrumental = -2.5 * np.log10(blue.ratios.flux[good] / in_red[good])
    error = MAG_PER_FRACTION * np.hypot(blue.ratios.flux_error / blue.ratios.flux, red_error / in_red)[good]
    return robust_fit(np.c_[np.ones(good.sum()), instrumental], blue.series.color[good], error).coefficients


def _paired(one: Measured, blue: Band, red: Band) -> tuple[Array, Array, Array]:
    """Times, and both bands' fluxes and sky variances (2, times), where the two curves overlap in time."""
    curves = []
    for band in (blue, red):
        curve = one.curves[band]
        curves.append((band.series.mjd[curve.frames[curve.on]], curve.flux, curve.sky_covariance.diagonal()))
    start, end = max(own[0] for own, _, _ in curves), min(own[-1] for own, _, _ in curves)
    times = min((own for own, _, _ in curves), key=len)  # more would count the sparser band's points twice
    mjd = np.unique(np.clip(times, *sorted((start, end))))
    flux, variance = np.array([[np.interp(mjd, own, x) for x in values] for own, *values in curves]).swapaxes(
        0, 1
    )
    return mjd, flux, variance
