"""The interface of effect plugins."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal

from scenephot._core.component import Component
from scenephot._core.numerics import Array

CHANGES = ("flux", "position", "size", "pixels")


@dataclass(frozen=True)
class Sightings:
    """Sources as one camera saw them in one band. Each row is one source on one frame.

    Attributes
    ----------
    camera : str
        Its name, as in frames.ecsv.
    mjd : (rows,)
        The middle of the exposure.
    pixel : (rows, 2)
        The source's x and y on the frame, in pixels.
    extent : (rows, 2)
        The frame's width and height, in pixels.
    focal_plane : (rows, 2)
        The source's place on the camera's focal plane, whose longer side runs from −1 to 1; NaN if unknown.
    on_chip : (rows, chips) bool
        Which of the camera's chips it is on. A camera with one CCD has one.
    in_flat_period : (rows, periods) bool
        Which flat field the frame has, among those that the user or the instrument names; by default one.
    pixel_scale : (rows,)
        Arcseconds per pixel.
    zenith : (rows, 2)
        tan z times the unit vector toward the zenith, along the frame's x and y; NaN where it is unknown.
    sky : (rows,)
        The frame's sky level, in counts per pixel.
    flux : (rows,)
        The source's counts on the frame.
    color : (rows,)
        Its colour less that of the field's median star, in magnitudes; NaN for a star that has none.
    image : (rows, n, n), or None
        Only for an effect on pixels: the counts above the sky about the source.
    """

    camera: str
    mjd: Array
    pixel: Array
    extent: Array
    focal_plane: Array
    on_chip: Array
    in_flat_period: Array
    pixel_scale: Array
    zenith: Array
    sky: Array
    flux: Array
    color: Array
    image: Array | None = None


class Effect(Component):
    """A small way in which a camera or the air changes a source: Σ θ_k × pattern_k.

    The plugin gives the patterns. scenephot fits the parameters θ to the stars of each camera and band,
    applies them to stars, targets, hosts and fakes alike, and puts their covariance in the errors.

    Attributes
    ----------
    changes : {"flux", "position", "size", "pixels"}
        What the effect changes. Set it on the class.
    unit : str
        Of the parameters, in words, for the summary. An effect on pixels needs none, since it is reported
        as the growth of a star's size per 10,000 counts of its peak.
    prior : float
        The σ of each parameter before any star is seen, in that unit. For an effect on flux, it is only
        the usual σ, and the stars set this camera's own. To state one says that half of all cameras have
        the effect, so it enters the errors wherever the stars cannot rule it out.
    """

    kind: ClassVar[str] = "effect"
    changes: ClassVar[Literal["flux", "position", "size", "pixels"]]
    unit: ClassVar[str] = ""
    prior: ClassVar[float] = math.inf

    use: Literal["auto", True, False] = "auto"
    """Whether it enters the model. With `auto`, it does where the stars show it."""

    @abstractmethod
    def patterns(self, seen: Sightings) -> Array:
        """What one unit of each parameter does to each source. NaN stands for unknown.

        Parameters
        ----------
        seen : Sightings

        Returns
        -------
        (parameters, rows), (parameters, rows, 2) or (parameters, rows, n, n)
            For `flux` and `size`, the relative change. For `position`, the shift in x and y, in the frame's
            pixels. For `pixels`, the counts that are added to `seen.image`.

        Raises
        ------
        Unusable
            To be left out for this camera, with the reason.
        """
