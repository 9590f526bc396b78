"""The `moffat_residual` PSF."""

from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from scenephot.plugin import Array, Parameters, PSFModel, StarStamps, Unusable, monomials
from scenephot_plugins.psf.field import choose_degree, fit_field, supported_degree
from scenephot_plugins.psf.moffat import BY_BETA, BY_SIZE, moffat_planes
from scenephot_plugins.psf.residual import NODES, fit_residual, integrals, splines

MODEL_FLOOR = 0.01  # share of a pixel's light added to its noise, so that no one star sets the PSF
CORE = 1.7  # FWHMs
BETA_RANGE = (1.6, 12.0)


@dataclass(frozen=True)
class _Stars:
    """The fit's current view of the stars that it still trusts."""

    stamps: StarStamps
    rows: Array
    position: Array
    flux: Array

    def __getitem__(self, keep: Array) -> "_Stars":
        return _Stars(self.stamps, self.rows[keep], self.position[keep], self.flux[keep])

    def offsets(self) -> tuple[Array, Array]:
        x, y = self.position.T[..., None]
        return self.stamps.x[self.rows] - x, self.stamps.y[self.rows] - y

    def compare(self, image: Array, tolerance: float) -> tuple[Array, Array]:
        """Residuals from `image` and their weights, which come from the model and never the data.

        Pixels are dropped that miss by over 5σ, with `tolerance` × √(pixel × peak) added to σ.
        """
        model = self.flux[:, None, None].astype(np.float32) * image
        residual, light = self.stamps.data[self.rows] - model, np.maximum(model, 0)
        weight = self.stamps.weight[self.rows]
        weight /= 1 + weight * light * (1 / self.stamps.gain + MODEL_FLOOR**2 * light)
        allowed = 25 * tolerance**2 * light.max(axis=(1, 2), keepdims=True) * light
        return residual, weight * (weight * (residual**2 - allowed) < 25)

    def normal(self, planes: Array, tolerance: float) -> tuple[Array, Array]:
        """Each star's normal matrix and right-hand side, for the coefficients of flux × planes."""
        residual, weight = self.compare(planes[:, 0], tolerance)
        design = planes.reshape(*planes.shape[:2], -1)
        weighted = design * weight.reshape(len(design), 1, -1)
        flux = self.flux[:, None, None]
        matrix = (weighted @ design.swapaxes(1, 2)) * flux**2 + 1e-3 * np.eye(design.shape[1])
        return matrix, (weighted @ residual.reshape(len(design), -1, 1)) * flux

    def moved(self, step: Array) -> "_Stars":
        """After a step (stars, 3) along the PSF and its two slopes."""
        flux = self.flux * (1 + np.clip(step[:, 0], -0.5, 1))
        return replace(self, flux=flux, position=self.position - np.clip(step[:, 1:3], -1, 1))


class MoffatResidual(PSFModel):
    """An elliptical Moffat plus a smooth pixelised residual, both polynomial in position."""

    name: ClassVar[str] = "moffat_residual"

    beta: Annotated[float, Field(gt=1.1, le=50)] | Literal["auto"] = "auto"
    """The Moffat's exponent; `auto` fits it on each frame."""
    degree: Annotated[int, Field(ge=0, le=3)] | Literal["auto"] = "auto"
    """Of the variation over the frame; `auto` is 1, or 2 where held-out stars favour it.
    It is lowered where stars are few."""
    residual: bool = True
    """Whether to add the pixelised residual."""
    subpixels: Annotated[int, Field(ge=1, le=5)] | Literal["auto"] = "auto"
    """Points per axis at which the Moffat is integrated over a pixel; `auto` follows the seeing."""

    def fit(self, stars: StarStamps) -> Parameters:
        needed = 1 if stars.fwhm > 3 else 2 if stars.fwhm > 1.5 else 3
        parameters = {
            "beta": np.array(3.5 if self.beta == "auto" else self.beta),
            "degree": np.array(0),
            "subpixels": np.array(needed if self.subpixels == "auto" else self.subpixels),
            "frame": np.array(stars.shape[::-1]),
            "node_scale": np.array([stars.fwhm]),
            "shape": np.array([[np.log(0.46 * stars.fwhm), 0, 0]]),
            "residual": np.zeros((1, NODES, NODES)),
        }
        trusted = _Stars(_cores(stars), np.arange(len(stars.flux)), stars.position, 1.1 * stars.flux)
        for round_, tolerance in enumerate((0.4, 0.2, 0.1)):
            parameters, trusted = self._refine_moffat(parameters, trusted, tolerance, round_)
        if self.residual:
            tolerances = (0.1, 0.03) if needed == 1 else (0.1, 0.03, 0.02)
            parameters, trusted = _add_residual(parameters, replace(trusted, stamps=stars), tolerances)
        return parameters | {"stars": np.array(len(trusted.rows))}

    def _refine_moffat(
        self, parameters: Parameters, stars: _Stars, tolerance: float, round_: int
    ) -> tuple[Parameters, _Stars]:
        """One Gauss-Newton step: β from all stars, each star's own shape, then the field's."""
        points = _scaled(parameters, stars.position)
        matrix, right = stars.normal(_moffat(parameters, stars.position, *stars.offsets(), 7), tolerance)
        inverse = np.linalg.inv(matrix[:, :BY_BETA, :BY_BETA])
        step, coupling = inverse @ right[:, :BY_BETA], inverse @ matrix[:, :BY_BETA, BY_BETA:]
        error = np.sqrt(np.abs(inverse[:, BY_SIZE, BY_SIZE]))
        beta = float(parameters["beta"])
        if self.beta == "auto" and round_:
            link = matrix[:, BY_BETA:, :BY_BETA]
            information = np.maximum(matrix[:, BY_BETA, BY_BETA] - (link @ coupling).ravel(), 1e-3)
            own = (right[:, BY_BETA, 0] - (link @ step).ravel()) / information
            votes = 1 / (1 / information + 0.01**2)
            change = np.quantile(own, 0.5, weights=votes, method="inverted_cdf") / (1 + 100 / votes.sum())
            change = np.clip(1 / beta + change, 1 / BETA_RANGE[1], 1 / BETA_RANGE[0]) - 1 / beta
            beta, step = 1 / (1 / beta + change), step - coupling * change

        degree = int(parameters["degree"])
        before = monomials(points, degree) @ parameters["shape"]
        shape = before + np.clip(step[:, BY_SIZE:, 0], -0.4, 0.4)
        if self.degree != "auto":
            degree = supported_degree(error, self.degree)
        else:
            degree = choose_degree(points, shape, error) if round_ == 2 else supported_degree(error, 1)
        coefficients, agrees, _ = fit_field(points, shape, error, degree)

        # Flux and position follow the field's shape, not the star's own.
        changes = np.c_[monomials(points, degree) @ coefficients - before, np.zeros(len(shape))]
        changes[:, -1] = 1 / beta - 1 / parameters["beta"]
        rest = right[:, :BY_SIZE] - matrix[:, :BY_SIZE, BY_SIZE:] @ changes[..., None]
        stars = stars.moved(np.linalg.solve(matrix[:, :BY_SIZE, :BY_SIZE], rest)[..., 0])
        if not np.isfinite(coefficients).all():
            raise Unusable("the PSF fit diverged")
        changed = {"beta": np.array(beta), "degree": np.array(degree), "shape": coefficients}
        changed["residual"] = np.zeros((len(coefficients), NODES, NODES))
        return parameters | changed, stars[agrees] if round_ >= 2 and agrees.sum() >= 3 else stars

    def draw(self, parameters: Parameters, at: Array, dx: Array, dy: Array) -> Array:
        return _normalised(parameters, at, dx, dy, 1)[:, 0]

    def gradient(self, parameters: Parameters, at: Array, dx: Array, dy: Array) -> Array:
        return _normalised(parameters, at, dx, dy, 3)[:, 1:]


def _cores(stars: StarStamps) -> StarStamps:
    """The Moffat is fitted on these; the wings are left to the residual."""
    trim = max(stars.data.shape[-1] // 2 - int(CORE * stars.fwhm + 2), 0)
    core = slice(trim, stars.data.shape[-1] - trim)
    data, weight = stars.data[:, core, core], stars.weight[:, core, core]
    return replace(stars, data=data, weight=weight, x=stars.x[:, core], y=stars.y[:, core])


def _add_residual(
    parameters: Parameters, stars: _Stars, tolerances: tuple[float, ...]
) -> tuple[Parameters, _Stars]:
    """Alternate between the residual and the stars, and drop the stars that still fit badly."""
    fwhm = float(parameters["node_scale"][0])
    for tolerance in tolerances:
        at, (dx, dy), last = stars.position, stars.offsets(), tolerance == tolerances[-1]
        moffat = _moffat(parameters, at, dx, dy, 1 if last else 3)
        by_x, by_y = splines(dx, fwhm), splines(dy, fwhm)
        pixelised = by_y @ _local_residual(parameters, at) @ by_x.swapaxes(1, 2)
        residual, weight = stars.compare(moffat[:, 0] + pixelised, tolerance)
        flux = stars.flux[:, None, None].astype(np.float32)
        terms = monomials(_scaled(parameters, at), int(parameters["degree"]))
        peak = float(np.median(moffat[:, 0].max(axis=(1, 2))))
        fitted = fit_residual(pixelised + residual / flux, weight * flux**2, by_x, by_y, terms, peak)
        parameters = parameters | {"residual": fitted}
        if not last:
            planes = moffat + _pixelised(_local_residual(parameters, at), fwhm, dx, dy, 3)
            step = np.linalg.solve(*stars.normal(planes, tolerance))[..., 0]
            change = step[:, None].astype(np.float32) @ planes.reshape(len(step), 3, -1)
            image = planes[:, 0] + change.reshape(residual.shape)
            stars = stars.moved(step)[_well_fitted(*stars.compare(image, tolerance), flux * image)]
    return parameters, stars


def _well_fitted(residual: Array, weight: Array, model: Array) -> Array:
    """Stars whose χ² is ordinary, given how well the PSF fits the others."""
    pixels = np.count_nonzero(weight, axis=(1, 2)) + 1
    excess = np.sum(weight * residual**2, axis=(1, 2)) - pixels
    signal = np.sum(weight * model**2, axis=(1, 2)) + 1e-9
    misfit = max(float(np.median((excess / signal)[:15])), 0.0)
    good: Array = excess < 0.2 * pixels + 5 * np.sqrt(2 * pixels) + 6 * misfit * signal
    return good if good.sum() >= 3 else np.ones_like(good)


def _scaled(parameters: Parameters, at: Array) -> Array:
    return np.asarray(np.clip(2 * at / parameters["frame"] - 1, -1.1, 1.1))


def _moffat(parameters: Parameters, at: Array, dx: Array, dy: Array, planes: int) -> Array:
    shape = monomials(_scaled(parameters, at), int(parameters["degree"])) @ parameters["shape"]
    return moffat_planes(shape, float(parameters["beta"]), dx, dy, int(parameters["subpixels"]), planes)


def _local_residual(parameters: Parameters, at: Array) -> Array:
    terms = monomials(_scaled(parameters, at), int(parameters["degree"]))
    local: Array = (terms @ parameters["residual"].reshape(terms.shape[1], -1)).astype(np.float32)
    return local.reshape(-1, NODES, NODES)


def _pixelised(local: Array, fwhm: float, dx: Array, dy: Array, planes: int) -> Array:
    rows, columns = splines(dy, fwhm) @ local, splines(dx, fwhm).swapaxes(1, 2)
    if planes == 1:
        return np.expand_dims(rows @ columns, 1)
    by_x = rows @ splines(dx, fwhm, derivative=True).swapaxes(1, 2)
    return np.stack([rows @ columns, by_x, splines(dy, fwhm, derivative=True) @ local @ columns], axis=1)


def _normalised(parameters: Parameters, at: Array, dx: Array, dy: Array, planes: int) -> Array:
    """(Moffat + residual) / (1 + ∫ residual): of unit flux at every position."""
    local, fwhm = _local_residual(parameters, at), float(parameters["node_scale"][0])
    total = 1 + integrals(local, fwhm)
    image = _moffat(parameters, at, dx, dy, planes) + _pixelised(local, fwhm, dx, dy, planes)
    image /= total[:, None, None, None]
    return image
