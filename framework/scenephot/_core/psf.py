"""The interface of PSF plugins."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar, Self

import numpy as np

from scenephot._conventions.header import Header
from scenephot._core.component import Component
from scenephot._core.noise import pixel_weight
from scenephot._core.numerics import Array, Parameters

OUTLIER_SIGMA = 5.0  # a pixel that misses its star's model by this much is a cosmic ray or a defect


@dataclass(frozen=True)
class StarStamps:
    """One frame's PSF stars, brightest first. Some may be blends, galaxies or hit by cosmic rays.

    Attributes
    ----------
    data : (stars, n, n)
        Counts above the sky.
    weight : (stars, n, n)
        1 / sky variance; 0 on bad pixels and on those that a neighbour lights.
    x, y : (stars, n)
        The frame coordinate of each column and of each row of a stamp, in pixels.
    position : (stars, 2)
        Each star's centroid (x, y) on the frame, in pixels.
    flux : (stars,)
        A first estimate, in counts.
    fwhm : float
        A first estimate of the stars' full width at half maximum, in pixels.
    gain : float
        Electrons per count.
    shape : (int, int)
        The frame's rows and columns.
    """

    data: Array
    weight: Array
    x: Array
    y: Array
    position: Array
    flux: Array
    fwhm: float
    gain: float
    shape: tuple[int, int]

    def select(self, rows: Array | slice, half: int | None = None) -> "StarStamps":
        """Some of the stars, on smaller stamps.

        Parameters
        ----------
        rows : slice, indices, or (stars,) of bool
        half : int, optional
            Stamps are cut down to at most 2·`half` + 1 pixels on a side.
        """
        side = self.data.shape[-1]
        trim = 0 if half is None else max(side // 2 - half, 0)
        pixels = slice(trim, side - trim)
        return replace(
            self,
            data=self.data[rows, pixels, pixels],
            weight=self.weight[rows, pixels, pixels],
            x=self.x[rows, pixels],
            y=self.y[rows, pixels],
            position=self.position[rows],
            flux=self.flux[rows],
        )

    def compare(self, model: Array, tolerance: float, floor: float = 0.0) -> tuple[Array, Array]:
        """The residuals from a model of the stars, and weights that come from the model and never the data.

        Parameters
        ----------
        model : (stars, n, n)
            Counts.
        tolerance : float
            A pixel has no weight if it misses by over 5σ, with this share of √(pixel × peak) added to σ.
        floor : float
            The share of a pixel's light that is added to its noise, so that no one star outweighs all.

        Returns
        -------
        residual, weight : (stars, n, n)
            Counts, and 1 / counts².
        """
        residual, light = self.data - model, model.clip(0, np.inf)
        weight = pixel_weight(self.weight, light, self.gain, floor=floor)
        light *= (OUTLIER_SIGMA * tolerance) ** 2 * light.max(axis=(1, 2), keepdims=True)
        weight *= weight * (residual**2 - light) < OUTLIER_SIGMA**2
        return residual, weight

    def offsets(self, position: Array) -> tuple[Array, Array]:
        """The offsets of the stamps' pixels from the stars, as `PSFModel.draw` takes them.

        Parameters
        ----------
        position : (stars, 2)
            x and y on the frame, in pixels.

        Returns
        -------
        dx, dy : (stars, n)
            Pixels.
        """
        return self.x - position[:, :1], self.y - position[:, 1:]


class PSFModel(Component):
    """The share of a point source's light that each pixel receives, anywhere on one frame."""

    kind: ClassVar[str] = "psf"
    needs_stars: ClassVar[bool] = True
    """False if the PSF is known beforehand. `fit` may then be given no star, and such a frame is kept."""

    def for_frame(self, image: Path, hdu: int, header: Header) -> Self:
        """The model whose `fit` is called for one frame. Override it if the PSF depends on the file.

        Parameters
        ----------
        image : Path
            The frame's file.
        hdu : int
            The image's HDU in it, counted from 0.
        header : Header
            That HDU's header.
        """
        return self

    def files(self) -> tuple[Path, ...]:
        """The files that `fit` reads. When one of them changes, the frame is reduced again."""
        return ()

    @abstractmethod
    def fit(self, stars: StarStamps) -> Parameters:
        """Fit the PSF of one frame.

        Parameters
        ----------
        stars : StarStamps
            The frame's brightest stars.

        Returns
        -------
        dict of str to array
            All that `draw` needs. It is cached, and its scalars go in frames.ecsv.

        Raises
        ------
        Unusable
            To set the frame aside, with the reason.
        """

    @abstractmethod
    def draw(self, parameters: Parameters, at: Array, dx: Array, dy: Array) -> Array:
        """Draw point sources of unit flux.

        Parameters
        ----------
        parameters : dict of str to array
            What `fit` returned for this frame.
        at : (sources, 2)
            Each source's position (x, y) on the frame, in pixels.
        dx, dy : (sources, nx) and (sources, ny)
            The offsets of pixel centres from each source, in pixels. They need not be whole pixels
            apart; a value is always that of a whole pixel centred there.

        Returns
        -------
        (sources, ny, nx)
            The share of each source's light that each pixel receives.
        """

    def for_color(self, parameters: Parameters, color: float) -> Parameters | None:
        """The parameters that draw a source of some colour. Override it if the PSF follows colour.

        Between the field's median star and a source one magnitude redder, the PSF is taken to be linear in
        colour.

        Parameters
        ----------
        parameters : dict of str to array
            What `fit` returned for this frame.
        color : float
            Magnitudes, in the config's `calibration.color`.

        Returns
        -------
        dict of str to array, or None
            None, as by default, if `parameters` serve for every colour.
        """
        return None

    def color_of(self, parameters: Parameters, wavelength: Array, flux: Array) -> float | None:
        """The colour for which `for_color` draws a source of this spectrum; by default, None for unknown.

        Parameters
        ----------
        parameters : dict of str to array
            What `fit` returned for this frame.
        wavelength, flux : (n,)
            Å as observed, rising; and the flux per unit of wavelength, in any unit.
        """
        return None

    def from_shape(self, shape: Array) -> Parameters | None:
        """The parameters that draw a PSF of a given shape. Override it to serve frames that have no star.

        The shape is then fitted in the scene, from the source and its host.

        Parameters
        ----------
        shape : (4,)
            The logarithm of the FWHM in pixels; the ellipticities e₁ and e₂; and the strength of the wings,
            which is 1/β for a Moffat.

        Returns
        -------
        dict of str to array, or None
            None, as by default, if the model cannot do without stars.
        """
        return None

    def from_image(self, image: Array) -> Parameters | None:
        """The parameters that draw the PSF that a frame with no star brings with it; by default, None.

        Parameters
        ----------
        image : (rows, columns)
            The share of a source's light in each of the frame's pixels, with the source in the middle.
        """
        return None

    def holds_all_light(self, parameters: Parameters) -> bool:
        """False if the unit flux of `draw` may be only a part of a source's light, as in a PSF cut short.

        The user is then warned where a header's zero point is used, for that is for all of the light.
        """
        return True

    def gradient(self, parameters: Parameters, at: Array, dx: Array, dy: Array) -> Array:
        """Derivatives of `draw`, numerical unless overridden. The parameters are those of `draw`.

        Returns
        -------
        (sources, 2, ny, nx)
            By dx and by dy, per pixel.
        """
        step = 0.01
        by_x = self.draw(parameters, at, dx + step, dy) - self.draw(parameters, at, dx - step, dy)
        by_y = self.draw(parameters, at, dx, dy + step) - self.draw(parameters, at, dx, dy - step)
        return np.asarray(np.stack([by_x, by_y], axis=1) / (2 * step))
