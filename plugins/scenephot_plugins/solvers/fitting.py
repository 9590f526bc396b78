"""The scene fit that DSP and RSP share (Astier et al. 2013, sections 5 and 6.3).

Pixel p of frame i is modelled as M = R_i [Σ f_i φ_i(x_p − T_i x) + (G ⊗ φ_i)(x_p) + S_i]. The sum is over
the sources, each with its flux f_i and position x; φ_i is the PSF, G the host, S_i the sky and R_i the
photometric ratio.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from scenephot.plugin import Array, Scene, pixel_weight
from scenephot_plugins.solvers import outliers
from scenephot_plugins.solvers.colors import ColoredHost, at_star_color, colored
from scenephot_plugins.solvers.equations import DATA, SKY, Planes, Priors, Products, as_slice, solve
from scenephot_plugins.solvers.hidden import host_priors
from scenephot_plugins.solvers.host import Host, zoom_of
from scenephot_plugins.solvers.point import point_source
from scenephot_plugins.solvers.smoothness import Evidence, needs_prior
from scenephot_plugins.solvers.uneven_sky import UnevenSky, uneven_frames

MAX_ROUNDS = 30
FREE_ROUNDS = 10  # after these no rejected pixel returns, so that the rounds cannot cycle
SETTLED, LONGEST_STEP = 0.002, 0.3  # of the FWHM
NEARLY_SETTLED = 0.01  # of the FWHM; a source this near its place no longer hides an uneven sky
MISFIT_TAIL = 2.0  # some stars fit this much worse than the typical one, and must keep their cores
LARGEST_MISPLACEMENT = 0.5  # share of its light by which a source that is not yet in place may miss
GROSS = 10.0  # σ: such a pixel is taken out before the source may move toward it
TRIAL_STEPS = 2  # after these, a source that the frames still do not show is only following their noise
SHOWN_SIGMAS = 2.5  # of the χ² of a light curve of pure noise
WANDERING = 0.5  # σ of a source's position, in distances to its nearest companion, lest the two swap


class Fit:
    """Gauss-Newton steps in position, in turn with outlier rejection. All is in reference counts."""

    def __init__(self, scene: Scene, grid: Host | None, reject: bool) -> None:
        stamps, sources = scene.stamps, scene.sources
        self.scene, self.reject, self.planes = scene, reject, Planes(len(sources))
        self.on, self.free = np.array([s.on for s in sources]), np.array([s.fit_position for s in sources])
        self.fwhm = float(np.median(stamps.fwhm / zoom_of(stamps)))
        self.grid = grid and at_star_color(grid, stamps)
        self.host: Host | ColoredHost | None = self.grid

        # A host is a small difference of large sums. Without one, the pixels' own precision is enough.
        self.precision = np.result_type(float if grid else np.float32, stamps.data)
        self.scale, self.gain = self.per_frame(stamps.scale), stamps.gain * stamps.scale
        self.lone_weight = stamps.weight * self.scale**2  # of one pixel, whatever its neighbours share
        self.sky_weight = self.lone_weight / self.per_frame(stamps.noise_factor)
        self.uneven: UnevenSky | None = None
        self.skies_settled = grid is None  # a source with no host has had its background subtracted
        self.rejected = np.zeros(stamps.data.shape, bool)
        self.images = np.zeros((len(stamps), self.planes.count, *stamps.data.shape[1:]), self.precision)
        self.images[:, SKY] = 1
        np.divide(stamps.data, self.scale, out=self.images[:, DATA])
        self._place_sources(np.zeros((len(sources), 2)), np.arange(len(sources)))
        self.weight = self.full_weight = self._flux_independent_weight()
        self.products = Products.of(self.images, self.weight, self.host)

        self.priors = Priors(None, np.repeat(self.free / (WANDERING * _separations(scene)) ** 2, 2))
        self._solve()
        self.hidden_sigma = np.zeros(len(sources))
        self.inferred = needs_prior(self.solution, self.on) if grid else np.zeros(len(sources), bool)
        if self.grid and self.inferred.any():
            self._free_all_fluxes()
            self._set_prior(self._evidence(self.grid).uniform_prior())

    def per_frame(self, values: Array) -> Array:
        """Values (frames,) in the shape and the precision that suit the images."""
        return values.astype(self.precision)[:, None, None]

    @property
    def positions(self) -> Array:
        """Of the sources, (sources, 2), in reference pixels from the stamps' own."""
        return np.asarray(np.array([source.position for source in self.scene.sources]) + self.offset)

    def _free_all_fluxes(self) -> None:
        """Of the sources whose host is inferred: see `hidden`."""
        frames = np.flatnonzero(~self.on[self.inferred].all(axis=0))
        if len(frames):
            self.on = self.on | self.inferred[:, None]
            self._place_sources(self.offset, np.flatnonzero(self.inferred))
            self.products.renew(self.images, self.weight, self.host, frames)
            self._solve()

    def _flux_independent_weight(self) -> Array:
        """1 / Var(sky), as in section 3.3, perhaps with the shot noise of one flux for all sources."""
        flux = self.scene.stamps.nominal_flux
        if flux is None:
            return np.asarray(self.sky_weight)
        stamps = self.scene.stamps
        psf = sum(replace(stamps, psf=source.psf).source_image() for source in self.scene.sources)
        return pixel_weight(self.sky_weight, psf * self.per_frame(flux), self.gain)

    def _place_sources(self, offset: Array, moved: Array) -> None:
        self.offset, sources = offset, self.scene.sources
        for index in moved:
            on, slopes = as_slice(np.flatnonzero(self.on[index])), self.planes.slopes.start + 2 * index
            self.images[on, 1 + index], self.images[on, slopes : slopes + 2] = point_source(
                self.scene.stamps, sources[index].psf, on, offset[index]
            )

    def _solve(self) -> None:
        self.solution = solve(self.without_sky(self.products), self.priors, self.free, self.offset)

    def without_sky(self, products: Products, middle: Array | None = None) -> Products:
        """Products of the images, by the fit's weights or by `middle`, less what an uneven sky takes up."""
        if not (self.uneven and self.host):
            return products
        return self.uneven.marginalised(products, self.images, self.host, self.weight, middle)

    def _free_uneven_skies(self, step: float) -> bool:
        """Whether any frame was newly found to need that. `step` is in FWHMs."""
        residual = self.images[:, DATA] - self.model
        known = self.uneven.frames if self.uneven else np.zeros(0, int)
        weight = self._tolerant_weight(step)
        found = uneven_frames(residual, self.galaxy, weight, self.scene.stamps.noise_factor)
        if not len(np.setdiff1d(found, known)):
            self.skies_settled = step < NEARLY_SETTLED
            return False
        self.uneven = UnevenSky.on(np.union1d(known, found), self.full_weight)
        self._solve()
        return True

    def iterate(self) -> None:
        """Until both the positions and the outliers have settled."""
        moves = 0
        for round_ in range(MAX_ROUNDS):
            if moves >= TRIAL_STEPS:
                self._hold_unseen_sources()
            self._draw()
            while not self.skies_settled and self._free_uneven_skies(self._step_lengths().max()):
                self._draw()
            steps, lengths = self.solution.step.reshape(-1, 2), self._step_lengths()
            rejected, gross = self._outliers(lengths.max(), round_ < FREE_ROUNDS)
            changed = np.flatnonzero((rejected != self.rejected).any(axis=(1, 2)))
            self.converged = bool(lengths.max() < SETTLED and not len(changed))
            if self.converged or round_ == MAX_ROUNDS - 1:
                break
            self._reject(rejected, changed)
            if lengths.max() >= SETTLED and not gross:
                steps = steps * (LONGEST_STEP / np.maximum(lengths, LONGEST_STEP))[:, None]
                self._move(self.offset + steps, self.free, changed)
                moves += 1
            self.products.renew(self.images, self.weight, self.host, changed)
            self._solve()

    def _move(self, offset: Array, moved: Array, skipped: Array | None = None) -> None:
        """Of the `moved` (sources,) bool. The caller renews the products of any `skipped` frames."""
        self._place_sources(offset, np.flatnonzero(moved))
        frames = np.setdiff1d(np.flatnonzero(self.on[moved].any(axis=0)), [] if skipped is None else skipped)
        self.products.renew(self.images, self.weight, self.host, frames, only=slice(1, DATA))

    def _hold_unseen_sources(self) -> None:
        """Put back and fix those whose fluxes look like noise, even if the host were known."""
        fluxes = self.planes.fluxes
        chi2 = self.solution.own[:, fluxes].T ** 2 / self.solution.system.flux_variance
        if self.scene.stamps.nominal_flux is not None:  # a faint source lacks the noise in its weights
            squares = self.images[:, fluxes] ** 2
            by_sky, by_fit = (
                np.einsum("fsyx,fyx->sf", squares, w) for w in (self.sky_weight, self.full_weight)
            )
            chi2 *= by_sky / np.where(by_fit > 0, by_fit, 1)
        count = self.on.sum(axis=1)
        shown = chi2.sum(axis=1, where=self.on) > count + SHOWN_SIGMAS * np.sqrt(2 * count)
        unseen = self.free & ~shown & ~self.inferred  # an inferred host may yet give light back
        if unseen.any():
            self.free = self.free & ~unseen
            self._move(np.where(unseen[:, None], 0.0, self.offset), unseen)
            self._solve()

    def _step_lengths(self) -> Array:
        """Of each source's next step, in FWHMs."""
        return np.asarray(np.hypot(*self.solution.step.reshape(-1, 2).T) / self.fwhm)

    def follow_the_host(self) -> bool:
        """Set the priors that scale with the host's light, now that it is known; False if none is needed."""
        if not self.grid:
            return False
        if self.inferred.any():
            prior, self.hidden_sigma = host_priors(
                self._evidence(self.grid),
                self.solution.system,
                self.positions,
                self.on,
                self.scene,
            )
            self._set_prior(prior)
        host = colored(self.grid, self.scene.stamps, self.solution.system, self.priors.host, self.fwhm)
        if host:
            plain = np.zeros((self.grid.size,) * 2) if self.priors.host is None else self.priors.host
            modes = np.eye(host.size - self.grid.size) * self._host_noise_factor()
            self.host, self.products = host, Products.of(self.images, self.weight, host)
            self.priors = replace(self.priors, host_noise=block_diag(plain, modes**2))
            self._set_prior(block_diag(plain, modes))
        return self.priors.host is not None

    def _host_noise_factor(self) -> float:
        """The variance of the host's bright pixels over the sky's.

        The weights overrate those pixels by as much, so the prior of the host's colours is raised to match.
        """
        light = np.maximum(self.galaxy - np.median(self.galaxy, axis=(1, 2), keepdims=True), 0)
        information = self.weight * light**2
        return 1 + float(
            np.sum(information * self.weight * light / self.per_frame(self.gain)) / information.sum()
        )

    def _evidence(self, grid: Host) -> Evidence:
        return Evidence(grid, *self.solution.host_equations(), self.fwhm)

    def _set_prior(self, prior: Array) -> None:
        self.priors = replace(self.priors, host=prior)
        self._solve()

    def _draw(self) -> None:
        solution, images = self.solution, self.images
        coefficients = np.c_[solution.own, solution.slope_flux * solution.step].astype(self.precision)
        flat = coefficients[:, None] @ images[:, :DATA].reshape(*coefficients.shape, -1)
        self.model = flat.reshape(self.rejected.shape)
        if self.host:
            self.galaxy = self.host.draw(solution.host)
            self.model += self.galaxy
        if self.uneven:
            self.model[self.uneven.frames] += self.uneven.fitted_to(images[:, DATA] - self.model, self.weight)

    def _tolerant_weight(self, step: float) -> Array:
        """1 / the variance of all that may cause a residual, so that a good pixel is as safe at any flux.

        The sources may yet move by `step` FWHMs.
        """
        misplacement, fluxes = min(step, LARGEST_MISPLACEMENT), self.planes.fluxes
        misfit = np.hypot(MISFIT_TAIL * self.scene.stamps.psf_error, misplacement)
        if not self.host:
            return pixel_weight(self.lone_weight, self.model, self.gain, misfit=misfit)
        # A source's misfit passes into the host, and so reaches the frames without it too.
        mean_flux = self.solution.own[:, fluxes] / self.on.sum(axis=1).clip(1)
        mean_source = np.einsum("fs,fsyx->yx", mean_flux, self.images[:, fluxes])
        misfitted = np.maximum(self.model, mean_source + misplacement * np.max(mean_source))
        with_shot_noise = pixel_weight(self.lone_weight, self.model, self.gain)
        return pixel_weight(with_shot_noise, misfitted, np.inf, misfit=misfit)

    def _outliers(self, step: float, may_return: bool) -> tuple[Array, bool]:
        """The next round's rejected pixels, and whether a new one is gross. `step` is in FWHMs."""
        if not self.reject:
            return self.rejected, False
        pull = np.square(self.images[:, DATA] - self.model)
        pull *= self._tolerant_weight(step)
        np.sqrt(pull, out=pull)
        rejected = outliers.next_outliers(self.rejected, pull, self.images[:, self.planes.fluxes])
        if not may_return:
            return rejected | self.rejected, False
        return rejected, bool(np.any(pull[rejected & ~self.rejected] > GROSS))

    def _reject(self, rejected: Array, changed: Array) -> None:
        if len(changed):
            before = self.weight[changed]
            self.rejected, self.weight = rejected, self.full_weight * ~rejected
            if self.host:
                self.products.gram += self.host.gram(self.weight[changed] - before, changed)


def _separations(scene: Scene) -> Array:
    """Each source's distance to its nearest companion, in reference pixels; infinite for a lone one."""
    positions = np.array([source.position for source in scene.sources])
    distance = np.linalg.norm(positions[:, None] - positions, axis=2)
    np.fill_diagonal(distance, np.inf)
    return np.asarray(distance.min(axis=1))
