"""The PSF's dependence on colour (section 8.3 of the paper)."""

import re
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from scenephot.plugin import Array, Calibrators, ConfigPath, Corrected, Correction, Unusable, robust_fit
from scenephot_plugins.corrections.passband import Library, fit_tilt, read_library, read_passband

FEWEST_FOR_ALPHA = 6  # a line, and enough left over to show a blunder
FARTHEST_REACH = 10  # from the stars' mean colour to colour 0, in units of their spread
WILD_COLOR = 5.0  # magnitudes from the median: a catalog's mistake, which would lever the slope


class ColorTerm(Correction):
    """Give the zero point of a source of colour 0: m_PSF = m_catalog + α·colour + ε."""

    name: ClassVar[str] = "color_term"

    alpha: float | dict[str, float] | None = None
    """α in magnitudes per magnitude, for all bands or by band. It is fitted where it is not given.
    Give the whole of it: the part that `effects.psf_color` has already corrected is taken off."""
    alpha_error: float = Field(0.0, ge=0)
    """The error of a given α."""
    passbands: dict[str, ConfigPath] = Field(default_factory=dict)
    """Files of wavelength (Å) and transmission, by filter: the measured bands and the two of the colour."""
    spectra: ConfigPath | None = None
    """A table of wavelength (Å), then a column of F_λ per star. With `passbands`, it gives ε."""
    select: str = ""
    """A regular expression: only the spectra whose column name holds a match are used."""
    vega: str | None = None
    """The column of `spectra` that stands for Vega. Without it, ε is 0 for a Vega catalog."""

    @model_validator(mode="after")
    def _check_files(self) -> Self:
        if bool(self.passbands) != bool(self.spectra):
            raise ValueError("passbands and spectra go together: give both or neither")
        if library := self._library():
            for path in self.passbands.values():
                read_passband(path, library)
        return self

    def apply(self, stars: Calibrators) -> Corrected:
        known = np.isfinite(stars.color + stars.zero_point + stars.error)
        if not known.any():
            raise Unusable("no star has a colour; set calibration.color to two catalog bands, such as g-i")
        color = np.where(
            np.abs(stars.color - np.median(stars.color[known])) < WILD_COLOR, stars.color, np.nan
        )
        given = self._given_alpha(stars)
        alpha, error = (
            _fit_alpha(stars, color) if given is None else (given - stars.psf_color_term, self.alpha_error)
        )

        def at(position: Array, color: Array) -> tuple[Array, tuple[Array, ...]]:
            return alpha * color, (error * color,)

        change, shifts = at(stars.position, color)
        plain = Corrected(stars.zero_point + change, {"alpha": (alpha, error)}, shifts, at=at)
        library = self._library()
        try:
            return self._with_offset(plain, stars, library) if library else plain
        except Unusable as reason:
            return replace(plain, warnings=(f"ε is left at 0 and no passband is written: {reason}",))

    def _given_alpha(self, stars: Calibrators) -> float | None:
        if not isinstance(self.alpha, dict):
            return self.alpha
        names = {stars.band: 0.0} | stars.band_names
        given = [self.alpha[name] - offset for name, offset in names.items() if name in self.alpha]
        return float(np.mean(given)) if given else None

    def _library(self) -> Library | None:
        return read_library(self.spectra, self.select, self.vega) if self.spectra else None

    def _with_offset(self, plain: Corrected, stars: Calibrators, library: Library) -> Corrected:
        """Add ε, and the effective passband in which PSF magnitudes need no colour term."""
        own = next((name for name in (stars.band, *stars.band_names) if name in self.passbands), stars.band)
        names = [own, *(name.strip() for name in (stars.color_name or "").split("-"))]
        if len(names) != 3:
            raise Unusable(f"the colour '{stars.color_name}' is not of the form g-i")
        if missing := sorted(set(names) - set(self.passbands)):
            raise Unusable(f"passbands has no file for {', '.join(missing)}")
        band, blue, red = (read_passband(self.passbands[name], library) for name in names)
        alpha, error = plain.values["alpha"]
        # A target is drawn with the PSF of one colour, so its passband has the PSF's part of the tilt too.
        tilt = fit_tilt(alpha + stars.psf_color_term, band, (blue, red), library, stars.system)
        epsilon_error = tilt.epsilon_per_alpha * error  # ε follows α, so their errors are one
        return Corrected(
            plain.zero_point + tilt.epsilon,
            plain.values
            | {
                "epsilon": (tilt.epsilon, abs(epsilon_error)),
                "lambda_0": (tilt.lambda_0, abs(tilt.lambda_0_per_alpha) * error),
            },
            (plain.shifts[0] + epsilon_error,),
            files={"passband_" + re.sub(r"[^\w.+-]", "_", stars.band) + ".dat": tilt.passband.text()},
            at=plain.at,  # the effective passband stands in for ε
        )


def _fit_alpha(stars: Calibrators, color: Array) -> tuple[float, float]:
    known = np.isfinite(color + stars.zero_point + stars.error)
    advice = "the zero point is that of the mean star. Give alpha, or a deeper catalog"
    if known.sum() < FEWEST_FOR_ALPHA:
        raise Unusable(f"α needs {FEWEST_FOR_ALPHA} stars with a colour and has {known.sum()}, so {advice}")
    fit = robust_fit(np.c_[np.ones_like(color), -color], stars.zero_point, stars.error)
    if FARTHEST_REACH * color[fit.used].std() <= abs(color[fit.used].mean()):
        raise Unusable(f"the stars' colours are too alike to fit α, so {advice}")
    return float(fit.coefficients[1]), float(np.sqrt(fit.covariance[1, 1]))
