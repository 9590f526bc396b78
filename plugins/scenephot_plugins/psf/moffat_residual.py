"""The `moffat_residual` PSF."""

from dataclasses import replace
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from scenephot.plugin import Array, Parameters, PSFModel, StarStamps, Unusable, monomials
from scenephot_plugins.psf.field import degree_of, fit_field
from scenephot_plugins.psf.moffat import BY_BETA, BY_SIZE, moffat_planes
from scenephot_plugins.psf.residual import NODES, fit_residual, integrals, phase_prior, splines
from scenephot_plugins.psf.supplied import sampled
from scenephot_plugins.psf.supplied.formats import checked

MODEL_ERROR = 0.01  # share of a pixel's light added to its noise, so that no one star sets the PSF
CORE = 1.5  # FWHMs on which the Moffat is fitted; the wings are left to the residual
FIRST_BETA, BETA_RANGE = 3.5, (1.6, 12.0)
BETA_SCATTER, BETA_PRIOR = 0.01, 0.1  # of 1/β: between stars, and about its last value
HALF_WIDTH, FULL_FLUX = 0.46, 1.1  # of a usual Moffat, over the FWHM and flux of its best Gaussian
SUBPIXEL_FWHMS = (3.0, 1.5)  # pixels, under each of which the Moffat needs one more point per pixel
SHAPE_SUBPIXELS = 2  # the same at any size, lest the PSF jump while its size is being fitted
# How far a pixel may miss in each round, as in `StarStamps.compare`. Undersampled stars get the last too.
MOFFAT_TOLERANCES, RESIDUAL_TOLERANCES = (0.4, 0.2, 0.1), (0.1, 0.03, 0.02)
LONGEST_STEP = 0.4  # in ln size and ellipticity
FEWEST_KEPT = 3  # stars; with fewer left, it cannot be told which ones were wrong
BRIGHTEST = 15  # stars, whose misfit is the PSF's own
POOR_PIXELS, POOR_MISFIT = 0.2, 6.0  # a star's excess χ² may be this per pixel, and so many times theirs
FIELD_LIMIT = 1.1  # half-frames from the middle, past which the polynomials are not followed
CHANCE_SIGMA = 5.0  # of a star's χ², which noise alone never adds


class MoffatResidual(PSFModel):
    """An elliptical Moffat plus a smooth pixelised residual, both polynomial in position."""

    name: ClassVar[str] = "moffat_residual"

    beta: Annotated[float, Field(gt=1.1, le=50)] | Literal["auto"] = "auto"
    """The Moffat's exponent; `auto` fits it on each frame."""
    degree: Annotated[int, Field(ge=0, le=3)] | Literal["auto"] = "auto"
    """The highest degree of the variation over the frame; `auto` is 1, or more where the stars show it.
    Priors hold the terms that few stars cannot."""
    residual: bool = True
    """Whether to add the pixelised residual."""
    subpixels: Annotated[int, Field(ge=1, le=5)] | Literal["auto"] = "auto"
    """Points per axis at which the Moffat is integrated over a pixel; `auto` follows the seeing."""

    def fit(self, stars: StarStamps) -> Parameters:
        needed = 1 + sum(stars.fwhm <= limit for limit in SUBPIXEL_FWHMS)
        parameters = {
            "beta": np.array(FIRST_BETA if self.beta == "auto" else self.beta),
            "subpixels": np.array(needed if self.subpixels == "auto" else self.subpixels),
            "frame": np.array(stars.shape[::-1]),
            "node_scale": np.array([stars.fwhm]),
            "shape": np.array([[np.log(HALF_WIDTH * stars.fwhm), 0, 0]]),
            "residual": np.zeros((1, NODES, NODES)),
        }
        cores = replace(stars.select(slice(None), int(CORE * stars.fwhm + 2)), flux=FULL_FLUX * stars.flux)
        for tolerance in MOFFAT_TOLERANCES:
            parameters, cores, agrees = self._refine_moffat(parameters, cores, tolerance)
        stars = replace(stars, position=cores.position, flux=cores.flux).select(_if_enough(agrees))
        if self.residual:
            tolerances = RESIDUAL_TOLERANCES if needed > 1 else RESIDUAL_TOLERANCES[:-1]
            parameters, stars = _add_residual(parameters, stars, tolerances)
        degree = degree_of(len(parameters["shape"]))
        return parameters | {"degree": np.array(degree), "stars": np.array(len(stars.flux))}

    def _refine_moffat(
        self, parameters: Parameters, stars: StarStamps, tolerance: float
    ) -> tuple[Parameters, StarStamps, Array]:
        """One Gauss-Newton step: β from all stars, each star's own shape, then the field's.

        Also returns which stars agree with the field.
        """
        terms = _terms(parameters, stars.position)
        planes = _moffat(parameters, terms, *stars.offsets(stars.position), BY_BETA + 1)
        matrix, right = _normal_equations(stars, planes, tolerance)
        inverse = np.linalg.inv(matrix[:, :BY_BETA, :BY_BETA])
        step, coupling = inverse @ right[:, :BY_BETA], inverse @ matrix[:, :BY_BETA, BY_BETA:]
        first, beta, change = tolerance == MOFFAT_TOLERANCES[0], float(parameters["beta"]), 0.0
        if self.beta == "auto" and not first:
            change = _inverse_beta_step(beta, matrix, right, step, coupling)
            step = step - coupling * change

        before = _evaluated(parameters["shape"], terms)
        shape = before + np.clip(step[:, BY_SIZE:, 0], -LONGEST_STEP, LONGEST_STEP)
        degree = None if self.degree == "auto" else self.degree
        if degree or len(shape) == 1:  # an order is in use only if a star is left once the lower are fixed
            degree = min(degree or 0, degree_of(len(shape) - 1) + 1)
        field = fit_field(
            _scaled(parameters, stars.position),
            shape,
            np.sqrt(np.abs(inverse[:, BY_SIZE, BY_SIZE])),
            1 if degree is None and first else degree,
        )
        if not np.isfinite(field.coefficients).all():
            raise Unusable("the PSF fit diverged")
        parameters = parameters | {
            "beta": np.array(1 / (1 / beta + change)),
            "shape": field.coefficients,
            "size_error": np.array(field.size_error),
            "variation": np.array(field.variation),
        }
        # Flux and position follow the field's shape, not the star's own.
        after = _evaluated(field.coefficients, _terms(parameters, stars.position))
        changes = np.c_[after - before, np.full(len(shape), change)]
        rest = right[:, :BY_SIZE] - matrix[:, :BY_SIZE, BY_SIZE:] @ changes[..., None]
        moved = _moved(stars, np.linalg.solve(matrix[:, :BY_SIZE, :BY_SIZE], rest)[..., 0])
        return parameters, moved, field.agrees

    def from_shape(self, shape: Array) -> Parameters:
        """The Moffat alone. An option `beta` overrules the wings."""
        log_fwhm, e1, e2, wings = shape
        return {
            "beta": np.array(1 / wings if self.beta == "auto" else self.beta),
            "subpixels": np.array(SHAPE_SUBPIXELS if self.subpixels == "auto" else self.subpixels),
            "frame": np.ones(2),
            "node_scale": np.exp([log_fwhm]),
            "shape": np.array([[log_fwhm - np.log(2), e1, e2]]),
            "residual": np.zeros((1, NODES, NODES)),
        }

    def from_image(self, image: Array) -> Parameters:
        """The image alone, interpolated as a supplied one is."""
        return replace(checked(sampled.SampledPSF.single(image, 1.0)), absolute=True).parameters()

    def draw(self, parameters: Parameters, at: Array, dx: Array, dy: Array) -> Array:
        if "splines" in parameters:
            return sampled.draw(parameters, at, dx, dy)
        return _normalised(parameters, at, dx, dy, 1)[:, 0]

    def gradient(self, parameters: Parameters, at: Array, dx: Array, dy: Array) -> Array:
        if "splines" in parameters:
            return super().gradient(parameters, at, dx, dy)
        return _normalised(parameters, at, dx, dy, 3)[:, 1:]


def _compare(stars: StarStamps, image: Array, tolerance: float) -> tuple[Array, Array]:
    return stars.compare(stars.flux[:, None, None].astype(np.float32) * image, tolerance, MODEL_ERROR)


def _normal_equations(stars: StarStamps, planes: Array, tolerance: float) -> tuple[Array, Array]:
    """Each star's normal matrix and right-hand side, for the coefficients of flux × planes."""
    residual, weight = _compare(stars, planes[:, 0], tolerance)
    design, flux = planes.reshape(*planes.shape[:2], -1), stars.flux[:, None, None]
    weighted = design * weight.reshape(len(design), 1, -1)
    ridge = 1e-3 * np.eye(design.shape[1])  # for a star whose pixels are all masked
    matrix = np.vecdot(weighted[:, :, None], design[:, None]) * flux**2 + ridge
    return matrix, (weighted @ residual.reshape(len(design), -1, 1)) * flux


def _moved(stars: StarStamps, step: Array) -> StarStamps:
    """After a step (stars, 3) along the PSF and its two slopes, of at most a factor 2 and a pixel."""
    flux = stars.flux * (1 + np.clip(step[:, 0], -0.5, 1))
    return replace(stars, flux=flux, position=stars.position - np.clip(step[:, 1:3], -1, 1))


def _if_enough(keep: Array) -> Array:
    return keep if keep.sum() >= FEWEST_KEPT else np.ones_like(keep)


def _inverse_beta_step(beta: float, matrix: Array, right: Array, step: Array, coupling: Array) -> float:
    """The weighted median of the changes in 1/β that the stars ask for, each with its own shape free."""
    link = matrix[:, BY_BETA:, :BY_BETA]
    information = np.maximum(matrix[:, BY_BETA, BY_BETA] - (link @ coupling).ravel(), 1e-3)
    own = (right[:, BY_BETA, 0] - (link @ step).ravel()) / information
    order = np.argsort(own)
    votes = np.cumsum(1 / (1 / information[order] + BETA_SCATTER**2))
    change = own[order[np.searchsorted(votes, votes[-1] / 2)]] / (1 + BETA_PRIOR**-2 / votes[-1])
    return float(np.clip(1 / beta + change, 1 / BETA_RANGE[1], 1 / BETA_RANGE[0]) - 1 / beta)


def _add_residual(
    parameters: Parameters, stars: StarStamps, tolerances: tuple[float, ...]
) -> tuple[Parameters, StarStamps]:
    """Alternate between the residual and the stars, and drop the stars that still fit badly."""
    fwhm, widths = float(parameters["node_scale"][0]), None
    for tolerance in tolerances:
        last = tolerance == tolerances[-1]  # the earlier rounds serve only to refit the stars' cores
        used = stars.select(slice(None), None if last else int(CORE * stars.fwhm + 2))
        terms, (dx, dy) = _terms(parameters, used.position), used.offsets(used.position)
        moffat = _moffat(parameters, terms, dx, dy, 1)[:, 0]
        by_x, by_y = splines(dx, fwhm), splines(dy, fwhm)
        image = moffat + by_y @ _residual(parameters, terms) @ by_x.swapaxes(1, 2)
        weight, flux = _compare(used, image, tolerance)[1], used.flux[:, None, None].astype(np.float32)
        peak = float(moffat.max(axis=(1, 2)).mean())
        held = phase_prior(fwhm, peak) if fwhm <= SUBPIXEL_FWHMS[0] else 0.0
        fitted, widths = fit_residual(
            used.data / flux - moffat,
            weight * flux**2,
            by_x,
            by_y,
            terms,
            peak=peak,
            widths=widths,
            held=held,
        )
        parameters = parameters | {"residual": fitted}
        if not last:
            stars = _refitted(parameters, stars, tolerance)
    return parameters, stars


def _refitted(parameters: Parameters, stars: StarStamps, tolerance: float) -> StarStamps:
    """The stars at their best fluxes and positions, without those whose χ² is out of the ordinary."""
    cores = stars.select(slice(None), int(CORE * stars.fwhm + 2))
    planes = _profile(parameters, _terms(parameters, cores.position), *cores.offsets(cores.position), 3)
    step = np.linalg.solve(*_normal_equations(cores, planes, tolerance))[..., 0]
    image = planes[:, 0] + np.einsum("sa,sayx->syx", step.astype(np.float32), planes)
    residual, weight = _compare(cores, image, tolerance)

    pixels = np.count_nonzero(weight, axis=(1, 2)) + 1
    excess = np.sum(weight * residual**2, axis=(1, 2)) - pixels
    signal = np.sum(weight * image**2, axis=(1, 2)) * stars.flux**2 + 1e-9
    misfit = max(float(np.median((excess / signal)[:BRIGHTEST])), 0.0)
    chance = CHANCE_SIGMA * np.sqrt(2 * pixels)
    return _moved(stars, step).select(
        _if_enough(excess < POOR_PIXELS * pixels + chance + POOR_MISFIT * misfit * signal)
    )


def _scaled(parameters: Parameters, at: Array) -> Array:
    return np.asarray((2 * at / parameters["frame"] - 1).clip(-FIELD_LIMIT, FIELD_LIMIT))


def _terms(parameters: Parameters, at: Array) -> Array:
    """The monomials of positions (sources, 2), up to the highest degree in use."""
    return monomials(_scaled(parameters, at), degree_of(len(parameters["shape"])))


def _evaluated(coefficients: Array, terms: Array) -> Array:
    """The polynomial with these coefficients (terms in use, ...), for each source."""
    values = terms[:, : len(coefficients)] @ coefficients.reshape(len(coefficients), -1)
    return np.asarray(values.reshape(-1, *coefficients.shape[1:]))


def _moffat(parameters: Parameters, terms: Array, dx: Array, dy: Array, planes: int) -> Array:
    shape = _evaluated(parameters["shape"], terms)
    return moffat_planes(shape, float(parameters["beta"]), dx, dy, int(parameters["subpixels"]), planes)


def _residual(parameters: Parameters, terms: Array) -> Array:
    """Each source's spline coefficients, (sources, NODES, NODES)."""
    return _evaluated(parameters["residual"].astype(np.float32), terms.astype(np.float32))


def _profile(parameters: Parameters, terms: Array, dx: Array, dy: Array, planes: int) -> Array:
    """Moffat + residual, and if `planes` is 3 its slopes along x and y, as (sources, planes, ny, nx)."""
    local, fwhm = _residual(parameters, terms), float(parameters["node_scale"][0])
    image, offsets, width = _moffat(parameters, terms, dx, dy, planes), np.hstack([dx, dy]), dx.shape[1]
    values = splines(offsets, fwhm)
    rows, columns = values[:, width:] @ local, values[:, :width].swapaxes(1, 2)
    image[:, 0] += rows @ columns
    if planes > 1:
        slopes = splines(offsets, fwhm, derivative=True)
        image[:, 1] += rows @ slopes[:, :width].swapaxes(1, 2)
        image[:, 2] += slopes[:, width:] @ local @ columns
    return image


def _normalised(parameters: Parameters, at: Array, dx: Array, dy: Array, planes: int) -> Array:
    """(Moffat + residual) / (1 + ∫ residual): of unit flux at every position."""
    terms = _terms(parameters, at)
    total = 1 + _evaluated(integrals(parameters["residual"], float(parameters["node_scale"][0])), terms)
    image = _profile(parameters, terms, dx, dy, planes)
    image *= (1 / total).astype(np.float32)[:, None, None, None]
    return image
