"""The interface of calibration-correction plugins."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, Literal

from scenephot._core.component import Component
from scenephot._core.numerics import Array


@dataclass(frozen=True)
class Calibrators:
    """One band's stars that have a catalog magnitude, as a `Correction` receives them.

    "Reference counts" are counts on the band's reference frame, to which all its frames are scaled.

    Attributes
    ----------
    band : str
        The band's name.
    system : {"ab", "vega"}
        The catalog's magnitude system in this band.
    color_name : str or None
        The colour that the config names, such as "g-i".
    iq : float
        The image quality: the Gaussian σ of the seeing, in reference pixels.
    magnitude, color : (stars,)
        From the catalog, in magnitudes. An unknown colour is NaN.
    flux : (stars,)
        The mean PSF flux, in reference counts.
    sky, sky_error : (stars,)
        The mean fitted sky left under each star and its error, in reference counts per pixel.
    position : (stars, 2)
        x and y, from -1 to 1 over the reference frame.
    zero_point : (stars,)
        Each star's own, magnitude + 2.5 log10(flux), as corrected so far; NaN if it was left out.
    error : (stars,)
        Of `zero_point`, in magnitudes.
    band_names : dict of str to float
        Every name by which a config may call this band. Where cameras spell it in several ways, each name's
        value is its cameras' colour term less that of `flux`, in magnitudes per magnitude; otherwise 0.
    psf_color_term : float
        The colour term that is already out of `flux`, because each star's PSF followed its colour. It is in
        magnitudes per magnitude, and still holds for a target whose colour is not given.
    """

    band: str
    system: Literal["ab", "vega"]
    color_name: str | None
    iq: float
    magnitude: Array
    color: Array
    flux: Array
    sky: Array
    sky_error: Array
    position: Array
    zero_point: Array
    error: Array
    band_names: dict[str, float] = field(default_factory=dict)
    psf_color_term: float = 0.0


@dataclass(frozen=True)
class Corrected:
    """What a `Correction` did.

    Attributes
    ----------
    zero_point : (stars,)
        The new value of `Calibrators.zero_point`, in magnitudes. NaN leaves a star out.
    values : dict of str to (float, float)
        What was fitted or assumed, as a value and its error, for the summary. One that is named `alpha`
        is a colour term, in magnitudes per magnitude.
    shifts : tuple of (stars,)
        For each independent uncertainty of the correction, how far 1σ of it moves each star's zero point.
    warnings : tuple of str
        Sentences for the user.
    files : dict of str to str
        Text to write to the output folder, by file name.
    at : callable, or None
        `at(position, color)` says what the correction does to any sources, whose positions (n, 2) and colours
        (n,) are as in `Calibrators`. It returns the change (n,) of their zero points in magnitudes, and their
        `shifts`. Targets are corrected by it. Without it, they get only `alpha` times their colour.
    """

    zero_point: Array
    values: dict[str, tuple[float, float]] = field(default_factory=dict)
    shifts: tuple[Array, ...] = ()
    warnings: tuple[str, ...] = ()
    files: dict[str, str] = field(default_factory=dict)
    at: Callable[[Array, Array], tuple[Array, tuple[Array, ...]]] | None = None


class Correction(Component):
    """One step of the calibration. Steps run in the order of the config, once per band."""

    kind: ClassVar[str] = "correction"

    @abstractmethod
    def apply(self, stars: Calibrators) -> Corrected:
        """Correct each star's zero point; the band's zero point is then their robust mean.

        Parameters
        ----------
        stars : Calibrators
            As the steps before this one left them.

        Returns
        -------
        Corrected

        Raises
        ------
        Unusable
            To be skipped. The message becomes a warning.
        """
