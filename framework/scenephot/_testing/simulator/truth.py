"""What a simulation planted."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from scenephot._core.numerics import Array
from scenephot._testing.simulator.chips import Chip


@dataclass(frozen=True)
class TrueTarget:
    ra: float  # degrees
    dec: float
    redshift: float
    flux: dict[str, float]  # by image name, on `Truth.zero_point`; 0 on "off" frames
    color: float = 0.0  # g - i; the flux is that through the catalog's passband, whatever the camera


@dataclass(frozen=True)
class TrueStar:
    ra: float  # degrees, at `Truth.epoch`
    dec: float
    magnitudes: dict[str, float]  # by band, without the catalog's errors
    color: float  # g - i
    pmra: float  # mas/yr east
    pmdec: float  # mas/yr north
    variability: float  # relative amplitude; 0 for a constant star


@dataclass(frozen=True)
class TrueFrame:
    mjd: float  # mid-exposure
    band: str
    fwhm: float  # pixels, at the centre and before pixel integration
    zero_point: float  # of its counts
    airmass: float
    on: bool
    trail: bool
    camera: str = ""  # a key of `Truth.cameras`
    template: bool = False  # it lies in templates/, and `zero_point` is that before it was rescaled
    zenith: tuple[float, float] = (0.0, 0.0)  # tan z times the direction of the zenith, east and north


@dataclass(frozen=True)
class TrueCamera:
    pixel_scale: float  # arcseconds
    color_term: float  # its magnitude minus the catalog's, per magnitude of colour
    size_color: float  # relative size of the PSF per magnitude of colour
    refraction: float  # arcseconds toward the zenith, per magnitude of colour and unit of tan z
    brighter_fatter: float  # relative size of a point source per count of its peak


@dataclass(frozen=True)
class Truth:
    config: Path
    zero_point: float  # AB
    epoch: float  # MJD
    season: tuple[float, float]  # MJD; the targets' window
    targets: dict[str, TrueTarget]  # by name
    stars: list[TrueStar]  # in the order of stars.csv
    frames: dict[str, TrueFrame]  # by image name, such as sim0007.fits
    cameras: dict[str, TrueCamera] = field(default_factory=dict)  # by name; "" for the usual one
    chips: list[Chip] = field(default_factory=list)  # in the order of a file's extensions

    def fluxes(self, target: str, images: Iterable[str], zero_point: Array | float) -> Array:
        """What a light curve's `flux` should be, given its columns `image` and `zp`."""
        files = [Path(image).name.partition("[")[0] for image in images]  # a chip is named file[extension]
        flux = np.array([self.targets[target].flux[file] for file in files])
        return np.asarray(flux * 10 ** (0.4 * (zero_point - self.zero_point)))
