"""A reduced frame, as a solver sees it."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from scenephot._core.component import blamed
from scenephot._core.numerics import Array, Parameters
from scenephot._core.pixels import Cutouts, Pixels, Window
from scenephot._core.psf import PSFModel
from scenephot._core.scene import Layout, Stamps


class ReducedFrame(Protocol):
    """What a `Frame` needs from the frame's reduction. The names mean what they do in `Frame`."""

    @property
    def shape(self) -> tuple[int, int]: ...
    @property
    def fwhm(self) -> float: ...
    @property
    def gain(self) -> float: ...
    @property
    def psf(self) -> Parameters: ...
    @property
    def psf_error(self) -> float: ...
    @property
    def noise_factor(self) -> float: ...
    def bright_objects(self) -> Array: ...
    def cut(self, pixels: Pixels, centres: Array, half: int, origin: tuple[int, int]) -> Cutouts: ...


class PixelMap(Protocol):
    """What a `Frame` needs from the astrometry: the map from the reference frame's pixels to its own."""

    def apply(self, points: Array) -> Array: ...
    def jacobian(self, points: Array) -> Array: ...


class Frame:
    """One frame of a series. The pipeline makes these; pixels are read when they are asked for.

    Attributes
    ----------
    shape : (int, int)
        Rows and columns.
    fwhm : float
        The stars' full width at half maximum, in this frame's pixels.
    gain : float
        Electrons per count.
    psf_error : float
        How far the PSF may be off in a pixel, as a share of √(that pixel × the peak).
    noise_factor : float
        The sky's variance on a star's scale, over what independent pixels would give.
    ratio : float
        Counts here per count on the reference frame, from the stars' PSF fluxes.
    """

    def __init__(
        self,
        read: Callable[[Window], Pixels],
        reduction: ReducedFrame,
        model: PSFModel,
        mapping: PixelMap,
        ratio: float,
        jitter: float,
    ) -> None:
        self._read, self._reduction, self._model, self._mapping = read, reduction, model, mapping
        self.shape: tuple[int, int] = reduction.shape
        self.fwhm: float = reduction.fwhm
        self.gain: float = reduction.gain
        self.psf_error: float = float(np.hypot(reduction.psf_error, 2 * jitter))
        self.noise_factor: float = reduction.noise_factor
        self.ratio: float = ratio

    def locate(self, positions: Array) -> Array:
        """Where places of the reference frame fall on this one.

        Parameters
        ----------
        positions : (n, 2)
            x and y in the reference frame's pixels.

        Returns
        -------
        (n, 2)
            x and y in this frame's pixels.
        """
        return self._mapping.apply(positions)

    def jacobian(self, positions: Array) -> Array:
        """The derivative of `locate`.

        Parameters
        ----------
        positions : (n, 2)
            x and y in the reference frame's pixels.

        Returns
        -------
        (n, 2, 2)
            This frame's pixels per reference pixel.
        """
        return self._mapping.jacobian(positions)

    def bright_objects(self) -> Array:
        """Positions (n, 2) on this frame of its unsaturated stars and galaxies, highest peak first."""
        return self._reduction.bright_objects()

    def cutouts(self, centres: Array, half: int) -> Cutouts:
        """Read squares of this frame, with the sky subtracted.

        Parameters
        ----------
        centres : (n, 2) of int
            x and y in this frame's pixels.
        half : int
            A square has 2·`half` + 1 pixels on a side.

        Returns
        -------
        Cutouts
            Its `data` (counts), `weight` (1 / sky variance; 0 on bad pixels) and `saturated` are each
            (n, side, side).
        """
        last = np.array(self.shape[::-1]) - 1
        (x0, y0), (x1, y1) = np.clip(
            [centres.min(axis=0) - half, centres.max(axis=0) + half], 0, last
        ).tolist()
        pixels = self._read((slice(y0, y1 + 1), slice(x0, x1 + 1)))
        return self._reduction.cut(pixels, centres, half, (x0, y0))

    def psf(self, at: Array, dx: Array, dy: Array) -> Array:
        """Draw point sources of unit flux with this frame's PSF.

        Parameters
        ----------
        at : (sources, 2)
            Each source's position (x, y) on the frame, in pixels.
        dx, dy : (sources, nx) and (sources, ny)
            The offsets of pixel centres from each source, in pixels.

        Returns
        -------
        (sources, ny, nx)
            The share of each source's light that each pixel receives.
        """
        with blamed(self._model):
            return self._model.draw(self._reduction.psf, at, dx, dy)

    def stamps(self, positions: Array, layout: Layout) -> Stamps:
        """Cut this frame's own pixels and PSF about some sources, as DSP does.

        Parameters
        ----------
        positions : (sources, 2)
            x and y in the reference frame's pixels.
        layout : Layout
            The sizes of the stamps and of their PSFs.

        Returns
        -------
        Stamps
            With a row per source.
        """
        at = np.clip(self.locate(positions), -1000, max(self.shape) + 1000)
        pixel = np.round(at).astype(int)
        centre, cutouts = at - pixel, self.cutouts(pixel, layout.half)
        dx, dy = layout.psf_offsets - centre.T[..., None]
        each = np.ones(len(positions))
        return Stamps(
            data=cutouts.data,
            weight=cutouts.weight,
            psf=self.psf(at, dx, dy),
            oversample=np.full(len(positions), layout.oversample),
            centre=centre,
            jacobian=self.jacobian(positions),
            scale=each * self.ratio,
            gain=each * self.gain,
            fwhm=each * self.fwhm,
            saturated=_saturated_near(cutouts, at, self.fwhm),
            psf_error=each * self.psf_error,
            noise_factor=each * self.noise_factor,
        )


def _saturated_near(cutouts: Cutouts, at: Array, radius: float) -> Array:
    """For each source `at` (sources, 2), whether a saturated pixel lies within `radius` pixels of it."""
    near, rows = np.zeros(len(at), bool), np.flatnonzero(cutouts.saturated.any(axis=(1, 2)))
    if len(rows):  # few are, so distances are not worked out for the rest
        some = cutouts[rows]
        near[rows] = np.any(some.saturated & (some.distance(at[rows]) < radius), axis=(1, 2))
    return near
