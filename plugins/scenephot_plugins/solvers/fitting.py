"""The scene fit that DSP and RSP share: flux × PSF + host + sky, with sky-only weights."""

from abc import abstractmethod

import numpy as np
from pydantic import Field

from scenephot.plugin import Array, Scene, SceneFit, Solver, Stamps
from scenephot_plugins.solvers import outliers
from scenephot_plugins.solvers.covariance import pixel_noise, propagate, scale_noise, through_correlation
from scenephot_plugins.solvers.equations import DATA, PSF, SKY, SLOPES, Products, Solution, solve
from scenephot_plugins.solvers.host import Host
from scenephot_plugins.solvers.point import point_source

MAX_ROUNDS = 30
SETTLED, LONGEST_STEP = 0.002, 0.3  # of the FWHM
MISFIT_TAIL = 2.0  # some stars fit this much worse than the typical one, and must keep their cores
GROSS = 10.0  # σ: such a pixel is taken out before the source may move toward it


class SceneSolver(Solver):
    """Its subclasses differ in the pixels that they cut, and in how the host reaches each frame."""

    host_step: float | None = Field(None, ge=0.25, le=20)
    """Of the host's grid, in reference pixels; by default the best FWHM over 2.3."""
    reject_outliers: bool = True
    """Whether to leave out pixels that miss the scene by over 5σ."""

    @abstractmethod
    def host(self, stamps: Stamps) -> Host:
        """The host's model on these stamps."""

    def fit(self, scene: Scene) -> SceneFit:
        return _fit(scene, self.host(scene.stamps) if scene.fit_host else None, self.reject_outliers)


def _fit(scene: Scene, host: Host | None, reject: bool) -> SceneFit:
    """Alternate position steps and outlier rejection until both settle. All is in reference counts."""
    stamps, on = scene.stamps, np.flatnonzero(scene.on)
    scale = stamps.scale.astype(float)[:, None, None]
    pixel_weight, shot = stamps.weight * scale**2, 1 / (stamps.gain * stamps.scale)
    sky_weight = full_weight = pixel_weight / stamps.noise_factor[:, None, None]
    if stamps.nominal_flux is not None:
        nominal = np.maximum(stamps.source_image(), 0) * (stamps.nominal_flux * shot)[:, None, None]
        full_weight = sky_weight / (1 + sky_weight * nominal)
    fwhm = float(np.median(stamps.fwhm))

    offset, rejected, weight = np.zeros(2), np.zeros(stamps.data.shape, bool), full_weight
    images = np.zeros((len(stamps), 5, *stamps.data.shape[1:]))
    images[:, SKY], images[:, DATA] = 1, stamps.data / scale
    images[on, PSF], images[on, SLOPES] = point_source(stamps, on, offset)
    products = Products.of(images, weight, host)
    for round_ in range(MAX_ROUNDS):
        solution = solve(products, np.zeros(len(stamps)))
        if scene.fit_position:
            solution = solve(products, solution.own[:, PSF])
        galaxy = host.draw(solution.host) if host else np.zeros((len(stamps), 1, 1))
        model = _source_and_sky(images, solution) + galaxy
        step = float(np.hypot(*solution.step)) / fwhm

        revised, gross = rejected, False
        if reject:
            tolerance = np.hypot(MISFIT_TAIL * stamps.psf_error, min(step, 0.5))
            # The source's misfit passes into the host, and so reaches the frames without it too.
            leak = np.tensordot(solution.own[on, PSF], images[on, PSF], 1) / len(on) if host else 0.0
            leak = leak + min(step, 0.5) * np.max(leak)  # until it is in place, all over the stamp
            pull = outliers.pulls(images[:, DATA] - model, model, leak, pixel_weight, shot, tolerance)
            revised = outliers.revised(rejected, pull)
            if round_ >= MAX_ROUNDS // 3:  # from here on no pixel returns, so that the rounds cannot cycle
                revised |= rejected
            gross = round_ < MAX_ROUNDS // 3 and bool(np.any(pull[revised & ~rejected] > GROSS))
        changed = np.flatnonzero((revised != rejected).any(axis=(1, 2)))
        if (step < SETTLED and not len(changed)) or round_ == MAX_ROUNDS - 1:
            break

        rejected, before, weight = revised, weight[changed], full_weight * ~revised
        if host and len(changed):
            products.gram += host.gram(weight[changed] - before, changed)
        if step >= SETTLED and not gross:
            offset = offset + solution.step * min(1, LONGEST_STEP / step)
            images[on, PSF], images[on, SLOPES] = point_source(stamps, on, offset)
            changed = np.union1d(changed, on)
        products.renew(images, weight, host, changed)

    images[:, DATA] = model
    covariance, sky_covariance, position = _covariances(
        scene, host, images, weight, sky_weight, products, solution
    )
    sky, host_flux, portrait = solution.own[:, SKY], None, None
    if host:
        # The host's constant is the sky's too; call the host zero at its faintest.
        best = int(np.argmin(stamps.fwhm))
        floor = np.quantile(galaxy[best][weight[best] > 0], 0.05) if weight[best].any() else 0.0
        psf = images[on, PSF]
        host_flux = np.sum(psf * (galaxy[on] - floor), axis=(1, 2)) / np.sum(psf**2, axis=(1, 2))
        sky, portrait = sky + floor, host.portrait(solution.host, best) - floor
        portrait[~_seen(stamps)] = np.nan
    return SceneFit(
        flux=solution.own[on, PSF],
        covariance=covariance,
        sky_covariance=sky_covariance,
        offset=offset + solution.step,
        offset_covariance=position if scene.fit_position else None,
        sky=sky,
        model=model * scale,
        rejected=rejected,
        host_flux=host_flux,
        host=portrait,
    )


def _seen(stamps: Stamps) -> Array:
    """The disc of the reference's pixels that the frames' good pixels cover; beyond it the host is free."""
    area = np.count_nonzero(stamps.weight, axis=(1, 2)) / np.abs(np.linalg.det(stamps.jacobian))
    steps = np.arange(stamps.data.shape[-1]) - stamps.data.shape[-1] // 2
    inside: Array = np.pi * (steps[:, None] ** 2 + steps**2) <= area.max()
    return inside


def _source_and_sky(images: Array, solution: Solution) -> Array:
    coefficients = np.c_[solution.own, solution.slope_flux[:, None] * solution.step]
    flat = coefficients[:, None] @ images[:, :DATA].reshape(len(images), DATA, -1)
    return np.asarray(flat.reshape(images[:, DATA].shape))


def _covariances(
    scene: Scene,
    host: Host | None,
    images: Array,
    weight: Array,
    sky_weight: Array,
    products: Products,
    solution: Solution,
) -> tuple[Array, Array, Array]:
    """As `propagate` gives them. The data image is now the model, whose light adds its shot noise."""
    stamps = scene.stamps
    products.renew(images, weight, host, np.arange(len(images)), only=DATA)
    noise = scale_noise(solution, products, scene.scale_error)
    shot = images[:, DATA] / (stamps.gain * stamps.scale)[:, None, None]
    images[:, DATA] = 0
    if stamps.correlation is not None:
        images, host = through_correlation(images, host, stamps.correlation)
    sky_part = weight**2 / (sky_weight + 1e-300)
    noise += pixel_noise(
        solution, Products.of(images, sky_part * np.maximum(1 + sky_weight * shot, 0.5), host)
    )
    total, sky, position = propagate(solution, noise, scene.on)
    if stamps.nominal_flux is not None:  # the weights' own noise is then more than the sky's
        sky = propagate(solution, pixel_noise(solution, Products.of(images, sky_part, host)), scene.on)[0]
    return total, sky, position
