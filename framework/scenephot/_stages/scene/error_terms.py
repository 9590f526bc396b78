"""The terms of one source's budget of errors, for targets and fakes alike."""

from dataclasses import dataclass

import numpy as np

from scenephot._core.numerics import MAG_PER_FRACTION, TINY, Array
from scenephot._stages.scene.apertures import Mismatch, StarApertures, mismatch_term
from scenephot._stages.scene.budget import Budget, Unknowns, split_errors
from scenephot._stages.scene.measurement import Measurement
from scenephot._stages.scene.response import Response
from scenephot._stages.scene.structure import structure_terms

MEANINGS = {
    "sky": "the sky's photon noise and the read noise",
    "shot": "the photon noise of the source and of the host under it",
    "host_level": "the host's light under the source, which all points share",
    "host_mag": "the unresolved host light that the target's host_mag gives",
    "fit": "all that the solver gives",
    "repeatability": "how much bright stars scatter beyond their photon noise",
    "photometric_ratio": "each frame's scale at the source's place",
    "camera_tie": "the scale of one camera against the others",
    "registration": "frames without stars that are still slightly out of register",
    "camera_response": "the flat field's errors and the chips' passbands, where they differ between points",
    "patch_scale": "the scale of the stars about the source, where it differs between cameras",
    "psf_fit": "the PSF, place and scale of frames without stars, as fitted in the scene",
    "psf_mismatch": "a PSF that is wrong at the source, as apertures show",
    "residual_structure": "foreign light on a stamp, as its residuals show",
    "flat_field": "dust that the flat field lacks, as the sky under the source shows",
}
"""Of the terms that every run can have. An effect or a correction adds one under its own name."""


@dataclass(frozen=True)
class Errors:
    budget: Budget  # in counts of the reference frame
    calibration: dict[Unknowns, Array]  # (k,) magnitudes by which 1σ of each dims the whole light curve
    mismatch: Mismatch

    @property
    def zero_point(self) -> float:
        """The error in magnitudes, at the source's place and mean colour; NaN if it is unknown."""
        return float(np.linalg.norm(np.concatenate(list(self.calibration.values()))))


def budget_of(
    found: Measurement, response: Response, scale_errors: Budget, stars: StarApertures, *, isolated: bool
) -> Errors:
    """All the errors of one source's fluxes.

    Parameters
    ----------
    found : Measurement
    response : Response
        The source's own.
    scale_errors : Budget
        Those that its scene was given.
    stars : StarApertures
        On the frames that its scene was given.
    isolated : bool
        Whether it has neither a host nor a companion.
    """
    of_response, calibration = _response_terms(found, response)
    of_psf, mismatch = mismatch_term(found, stars, isolated)
    budget = (
        _fit_terms(found, scale_errors)
        | of_response
        | of_psf
        | structure_terms(found)
        | _registration_term(found, response)
        | _psf_fit_term(found, response)
    )
    return Errors(budget, calibration, mismatch)


def _fit_terms(found: Measurement, scale_errors: Budget) -> Budget:
    """The solver's covariance in parts."""
    fit, count = found.fit, len(found.fit.flux)
    from_scale = None if fit.by_scale is None else scale_errors.through(fit.by_scale)
    if from_scale is None or (pixels := fit.covariance - from_scale.covariance).diagonal().min() <= 0:
        return Budget(count, {"fit": fit.covariance})
    sky, terms = fit.sky_covariance, {}
    if found.scene.fit_host and (count > 1 or found.host_inferred):
        terms["host_level"] = np.full((count, count), split_errors(pixels)[0] ** 2)
        pixels, sky = pixels - terms["host_level"], sky - split_errors(sky)[0] ** 2
    # Where there is next to no light, the sky's part is the whole.
    sky = sky - np.diag(np.maximum(sky.diagonal() - pixels.diagonal(), 0))
    return Budget(count, {"sky": sky, "shot": pixels - sky, **terms}) | from_scale


def _registration_term(found: Measurement, response: Response) -> Budget:
    """What the shifts that are left do to the fluxes; nothing where stars have registered the frames."""
    count, covariance = len(found.fit.flux), response.shift_covariance
    if covariance is None or found.fit.by_shift is None:
        return Budget(count)
    derivative = np.zeros((count, len(covariance) // 2, 2))
    derivative[:, found.rows] = found.fit.by_shift
    return Budget(len(covariance), {"registration": covariance}).through(derivative.reshape(count, -1))


def _psf_fit_term(found: Measurement, response: Response) -> Budget:
    count, by_psf = len(found.fit.flux), found.fit.by_psf
    if response.psf_covariance is None or by_psf is None:
        return Budget(count)
    covariance = response.psf_covariance[found.rows][:, :, found.rows].reshape(by_psf[0].size, -1)
    return Budget(len(covariance), {"psf_fit": covariance}).through(by_psf.reshape(count, -1))


def _response_terms(found: Measurement, response: Response) -> tuple[Budget, dict[Unknowns, Array]]:
    """What is unknown of the effects and of the calibration, and `Errors.calibration`.

    The calibration's mean error over the light curve is the zero point's, in magnitudes, and stays out of the
    budget. The rest changes the curve's shape, as when the source's colour changes.
    """
    fit, on = found.fit, found.scene.on
    rows, stamps = found.rows[on], found.scene.stamps[on]
    image = np.zeros((len(response.color), *stamps.data.shape[1:]), np.float32)
    image[rows] = (fit.flux * stamps.scale)[:, None, None] * stamps.source_image()
    columns = {name: one[rows] for name, one in response.relative_errors(image).items()}
    weight, local = fit.flux**2 / fit.covariance.diagonal() + TINY, response.zero_point
    calibration = {
        Unknowns("zero_point", local.scope): np.sqrt(
            [np.maximum(local.variance - local.catalog_error**2, 0)]
        ),
        Unknowns("catalog", local.band): np.array([local.catalog_error]),
    }
    for unknowns, magnitudes in response.calibration_errors().items():
        calibration[unknowns] = mean = np.average(magnitudes[rows], axis=0, weights=weight)
        if np.ptp(magnitudes[rows], axis=0).any():
            others = columns.get(unknowns.term, np.zeros((len(rows), 0)))
            columns[unknowns.term] = np.hstack([others, (magnitudes[rows] - mean) / MAG_PER_FRACTION])
    in_flux = {name: one * fit.flux[:, None] for name, one in columns.items()}
    return Budget(len(rows), columns=in_flux), calibration
