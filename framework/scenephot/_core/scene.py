"""What a solver is given and what it returns."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from scenephot._core.numerics import Array


@dataclass(frozen=True)
class Layout:
    """The size and sampling of a series' stamps, which are the same for stars and targets.

    Attributes
    ----------
    half : int
        A stamp has 2·half + 1 pixels on a side.
    margin : int
        Pixels by which PSF images reach past the stamp; 0 where no host is fitted.
    oversample : int
        PSF samples per pixel.
    """

    half: int
    margin: int
    oversample: int

    @property
    def psf_offsets(self) -> Array:
        """Where a PSF image is sampled along either axis, in pixels from the stamp's centre."""
        reach = (self.half + self.margin) * self.oversample
        return np.arange(-reach, reach + 1) / self.oversample


@dataclass(frozen=True)
class Stamps:
    """Square cut-outs, a row each: many sources on one frame, or one source on many frames.

    A row's pixels are modelled as scale × (flux × psf + host) + sky.

    Attributes
    ----------
    data : (rows, n, n)
        Counts, with n odd.
    weight : (rows, n, n)
        1 / sky variance; 0 where a pixel is not to be used.
    psf : (rows, m, m)
        A unit source at its nominal position, sampled at `Layout.psf_offsets`.
    oversample : (rows,) int
        PSF samples per pixel.
    centre : (rows, 2)
        The nominal position, in pixels from the stamp's central pixel.
    jacobian : (rows, 2, 2)
        Stamp pixels per reference pixel.
    scale : (rows,)
        Counts here per count on the reference frame.
    gain : (rows,)
        Electrons per count.
    fwhm : (rows,)
        Of the PSF, in stamp pixels.
    saturated : (rows,) bool
        True if a saturated pixel lies in the source's core.
    psf_error : (rows,)
        The misfit of stars, from PSF and astrometry, as a share of √(pixel × peak).
    noise_factor : (rows,)
        The sky's variance on a star's scale, over that of independent pixels.
    kernel : (rows, k, k), or None
        For resampled stamps, the unit-sum kernel from the reference's PSF to this one.
    correlation : (rows, c, c), or None
        For resampled stamps, a pixel's covariance with its neighbours per unit variance.
    nominal_flux : (rows,), or None
        A flux in reference counts, the same for all sources, whose shot noise the weights may add.
    color : (rows,), or None
        The colour for which `scale` and `psf` hold, less that of the field's median star, in magnitudes.
    scale_by_color : (rows,), or None
        The derivative of ln(`scale`) by the source's colour, per magnitude.
    psf_by_color : (rows, m, m), or None
        The derivative of `psf` by the source's colour, per magnitude.
    passband : (rows,) int, or None
        Rows with the same number were taken through the same passband, as by one camera.
    passband_error : (rows,), or None
        The share by which a galaxy's light through this passband may differ from what its colour predicts.
    psf_changes : (rows, changes, m, m), or None
        Where the PSF is fitted in the scene, the derivatives of `psf` by each of its unknowns.
    """

    data: Array
    weight: Array
    psf: Array
    oversample: Array
    centre: Array
    jacobian: Array
    scale: Array
    gain: Array
    fwhm: Array
    saturated: Array
    psf_error: Array
    noise_factor: Array
    kernel: Array | None = None
    correlation: Array | None = None
    nominal_flux: Array | None = None
    color: Array | None = None
    scale_by_color: Array | None = None
    psf_by_color: Array | None = None
    passband: Array | None = None
    passband_error: Array | None = None
    psf_changes: Array | None = None

    def __len__(self) -> int:
        return len(self.data)

    def __getitem__(self, rows: Array | slice) -> "Stamps":
        taken: dict[str, Any] = {name: array[rows] for name, array in self.arrays().items()}
        return replace(self, **taken)

    def arrays(self) -> dict[str, Array]:
        """The fields that are set, by name."""
        return {f.name: value for f in fields(self) if (value := getattr(self, f.name)) is not None}

    def source_image(self) -> Array:
        """`psf` on the stamp's own pixels, (rows, n, n)."""
        step, middle = int(self.oversample[0]), self.psf.shape[-1] // 2
        reach = self.data.shape[-1] // 2 * step
        pixels = slice(middle - reach, middle + reach + 1, step)
        return self.psf[:, pixels, pixels]


@dataclass(frozen=True)
class Source:
    """One of the point sources of a scene.

    Attributes
    ----------
    psf : (frames, m, m)
        A unit source at its nominal position, sampled and scaled as the scene's `Stamps.psf` is.
    position : (2,)
        That position, in reference pixels from the stamps' own.
    on : (frames,) bool
        False where its flux is held at 0.
    fit_position : bool
        Whether it may move.
    """

    psf: Array
    position: Array
    on: Array
    fit_position: bool


@dataclass(frozen=True)
class Scene:
    """One source, or a group whose light overlaps, on all the frames that show it.

    Attributes
    ----------
    stamps : Stamps
        A row for each frame.
    on : (frames,) bool
        False where the flux is held at 0.
    fit_position : bool
        Whether the source may move from its nominal position.
    fit_host : bool
        Whether there is constant light under the source.
    scale_error : (frames,)
        The relative error of `stamps.scale`, the repeatability of bright stars included.
    scale_covariance : (frames, frames), or None
        The covariance of those errors, where frames share some. Its diagonal is `scale_error` squared.
    group : tuple of Source
        Empty for a lone source. Only a solver that `deblends` is given a group; `on` and `fit_position`
        are then True where they are for any member.
    other_band : Stamps, or None
        The same place in another band, on frames without any source, with `jacobian` for this band's
        reference. A solver that `infers_host` may take the host's shape from them.
    needs_by_shift : bool
        True where `SceneFit.by_shift` and `shift_equations` are of use, which is on frames without stars.
    nucleus_known : (sources,) bool, or None
        True where the user has given the host's unresolved light under a source. It is subtracted after the
        fit, with its error, so `SceneFit.covariance` need not allow for a nucleus there.
    """

    stamps: Stamps
    on: Array
    fit_position: bool
    fit_host: bool
    scale_error: Array
    scale_covariance: Array | None = None
    group: tuple[Source, ...] = ()
    other_band: Stamps | None = None
    needs_by_shift: bool = False
    nucleus_known: Array | None = None

    @property
    def sources(self) -> tuple[Source, ...]:
        """The members of the group; a lone source is a group of one."""
        return self.group or (Source(self.stamps.psf, np.zeros(2), self.on, self.fit_position),)


@dataclass(frozen=True)
class SceneFit:
    """A solved scene. Fluxes are in counts of the reference frame.

    For a group, every axis of length "on" or 2 holds the values of the first source, then of the second,
    and so on.

    Attributes
    ----------
    flux : (on,)
        A flux for each frame on which the source is on.
    covariance : (on, on)
        Of the fluxes, from all noise: sky, source, host and scale errors.
    sky_covariance : (on, on)
        From sky noise alone. It does not depend on the fluxes, so it weighs averages without bias.
    offset : (2,)
        Fitted minus nominal position, in reference pixels.
    offset_covariance : (2, 2), or None
        None where the position was not fitted.
    sky : (frames,)
        The fitted level, in reference counts per pixel.
    model : (frames, n, n)
        In each stamp's own counts, sky included.
    rejected : (frames, n, n) bool, or None
        Pixels left out as outliers.
    host_flux : (on,), or None
        The host's light G under the PSF P: Σ P·G / Σ P².
    host : (n, n), or None
        The host on the reference's pixels, at the best seeing; NaN where no frame shows it.
    converged : bool
        False if the fit stopped at its limit of rounds. The points are then flagged.
    prior_share : (sources,), or None
        The share of what is known of the host under each source that comes from a prior: 1 with no "off"
        frame.
    on_nucleus : (sources,) bool, or None
        True where the host peaks under the source. With no "off" frame, `covariance` must then allow for a
        nucleus as bright as the faintest flux.
    by_scale : (on, frames), or None
        The derivatives of the fluxes by the logarithm of each frame's light, through which `covariance` took
        in the scene's scale errors. With them, the budget of errors can name the parts of `covariance`.
    by_shift : (on, frames, 2), or None
        The derivatives of the fluxes by a shift of each frame's light, per reference pixel in x and y.
    shift_equations : (n, n) and (n,) for n = 2 × frames, or None
        N and b of N δ = b, the normal equations of those shifts δ once all else has been fitted. With them,
        frames that have no stars are registered on their galaxies.
    by_psf : (on, frames, changes), or None
        The derivatives of the fluxes by the unknowns of `Stamps.psf_changes`, if the stamps have those.
    psf_equations : (n, n) and (n,) for n = frames × changes, or None
        The normal matrix and the right-hand side for a step in those unknowns, with all else in the scene
        free. With them and `by_psf`, a solver can measure frames that have neither a star nor a PSF.
    """

    flux: Array
    covariance: Array
    sky_covariance: Array
    offset: Array
    offset_covariance: Array | None
    sky: Array
    model: Array
    rejected: Array | None = None
    host_flux: Array | None = None
    host: Array | None = None
    converged: bool = True
    prior_share: Array | None = None
    on_nucleus: Array | None = None
    by_scale: Array | None = None
    by_shift: Array | None = None
    shift_equations: tuple[Array, Array] | None = None
    by_psf: Array | None = None
    psf_equations: tuple[Array, Array] | None = None
