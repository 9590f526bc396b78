"""The file formats of a supplied PSF, each with its own centre, normalisation and pixel response."""

import math
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scenephot.plugin import Array, Header, Unusable
from scenephot_plugins.psf.supplied import stdpsf
from scenephot_plugins.psf.supplied.piff_models import read_piff
from scenephot_plugins.psf.supplied.sampled import SampledPSF

STPSF_EXTENSIONS = ("OVERDIST", "OVERSAMP")  # the first adds the detector's distortion and diffusion
MOST_SAMPLES = 100_000_000  # in one HDU; more is refused before it is read
FEWEST_SAMPLES = 5  # along each side
FINEST, COARSEST = 64.0, 0.1  # samples per pixel; PSFEx samples wide PSFs more coarsely than the pixels
OWN_NORMALISATION = (0.7, 1.05)  # a total in this range is the share of the light that the image holds
FARTHEST_CENTROID = 0.125  # of the image's side, from its middle
ANGSTROMS_PER_METRE = 1e10
SORTED_GRIDS_FROM = (1, 3)  # the version of WebbPSF from which a grid's planes ignore its cards' order


def read_psf(path: Path, oversample: float | None, hdu: int, frame: Header) -> SampledPSF:
    """The PSF of the image in `hdu` of its file, whose header is `frame`. Raises `Unusable`.

    The file's content tells its format. `oversample` takes the place of its own cards.
    """
    from astropy.io import fits

    if not path.is_file():
        raise Unusable("it does not exist")
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            path.open("rb") as stream,
            fits.open(stream, memmap=False, ignore_missing_end=True) as hdus,
        ):
            if any(one.name.lower() == "psf_wcs" for one in hdus):
                return checked(_normalised(read_piff(path, frame)))
            return checked(_read(hdus, oversample, hdu, frame))
    except Unusable:
        raise
    except Exception as error:  # astropy raises many kinds on a damaged file
        raise Unusable(f"it cannot be read ({type(error).__name__}: {str(error)[:100]})") from None


def _read(hdus: Any, oversample: float | None, hdu: int, frame: Header) -> SampledPSF:
    if tables := [one for one in hdus if "PSF_SAMP" in one.header and not one.is_image]:
        return _psfex(_own(tables, hdus, hdu, frame))
    images = [one for one in hdus if one.is_image and len(one.shape) >= 2]
    if not images:
        raise Unusable("it holds neither an image nor a PSFEx model")
    first, named = images[0], {one.name: one for one in images}
    if "DET_YX0" in first.header:
        return _on_frame(_stpsf_grid(first, oversample), frame)
    if "NXPSFS" in first.header:
        step = _step(oversample or stdpsf.OVERSAMPLING)
        return _on_frame(stdpsf.read_stdpsf(_cube(first), first.header, step, frame), frame)
    if name := next((name for name in STPSF_EXTENSIONS if name in named), None):
        return _stpsf(named[name], oversample)
    if detector := named.get("DET_DIST") or named.get("DET_SAMP"):  # STPSF's image at the detector's pixels
        return _as_stpsf_scaled(_by_wavelength(detector, _cube(detector), 1.0), detector)
    plain = named.get("PSF") or named.get("PSFIMAGE") or _own(images, hdus, hdu, frame)
    factor = oversample or plain.header.get("OVERSAMP", hdus[0].header.get("OVERSAMP", 1))
    return _normalised(SampledPSF.single(_image(plain), _step(factor)))


def _own(choices: list[Any], hdus: Any, hdu: int, frame: Header) -> Any:
    """Of a mosaic's PSFs, the one with the image's name, or else in the same HDU."""
    same_name = [one for one in choices if one.name == (frame.get("EXTNAME") or "").upper()]
    same_place = [one for one in choices if hdu < len(hdus) and one is hdus[hdu]]
    for found in (choices, same_name, same_place):
        if len(found) == 1:
            return found[0]
    raise Unusable(f"it holds {len(choices)} PSFs, and none has the image's name or its HDU, {hdu}")


def _stpsf(hdu: Any, oversample: float | None) -> SampledPSF:
    """STPSF samples the optical PSF; a pixel is the sum of n × n samples, as in its DET_SAMP image."""
    from scipy import signal  # it takes half a second to import

    step = _step(oversample or hdu.header.get("DET_SAMP") or hdu.header["OVERSAMP"])
    if abs(1 / step - (n := round(1 / step))) > 1e-6:
        raise Unusable(f"its oversampling, {1 / step:g}, is not a whole number")
    planes = signal.fftconvolve(_cube(hdu), np.ones((1, n, n)), axes=(1, 2))
    return _as_stpsf_scaled(_by_wavelength(hdu, planes, step), hdu)


def _by_wavelength(hdu: Any, planes: Array, step: float) -> SampledPSF:
    """One image, or the cube that STPSF's `calc_datacube` makes."""
    if len(planes) == 1:
        return SampledPSF(planes, step)
    wavelengths = [
        hdu.header.get(f"WAVELN{n:02d}", hdu.header.get(f"WVLN{n:04d}")) for n in range(len(planes))
    ]
    if not all(isinstance(one, float) and one > 0 for one in wavelengths):
        raise Unusable(f"it is a cube of {len(planes)} images, with no cards to give their wavelengths")
    return SampledPSF.from_spectrum(planes, np.array(wavelengths) * ANGSTROMS_PER_METRE, step)


def _stpsf_grid(hdu: Any, oversample: float | None) -> SampledPSF:
    """What STPSF's `psf_grid` saves for photutils. It holds the pixel's response; DET_YXn is (y, x).

    Newer versions write the planes as photutils has sorted them, with x fastest, and the cards unsorted.
    """
    images = _cube(hdu)
    places = [
        re.findall(r"[-+]?\d+\.?\d*(?:e[-+]?\d+)?", hdu.header[f"DET_YX{n}"]) for n in range(len(images))
    ]
    y, x = np.array([place[-2:] for place in places], float).T
    grid_x, grid_y = np.unique(x), np.unique(y)
    if len(set(zip(x, y, strict=True))) != len(images) or len(grid_x) * len(grid_y) != len(images):
        raise Unusable("its PSFs do not lie on a rectangular grid")
    step = _step(oversample or hdu.header["OVERSAMP"])
    version = tuple(map(int, re.findall(r"\d+", str(hdu.header.get("VERSION", "")))))
    if version < SORTED_GRIDS_FROM:
        images = images[np.lexsort([x, y])]
    return _as_stpsf_scaled(SampledPSF(images, step, grid_x, grid_y), hdu)


def _on_frame(grid: SampledPSF, frame: Header) -> SampledPSF:
    """A grid's places are on the whole detector, of which Hubble's and Webb's headers may show a part."""
    if frame.is_resampled:
        raise Unusable(
            "it holds the PSFs of the detector's own pixels, but the frame was resampled; use the single "
            "exposures, or a PSF that was resampled in the same way"
        )
    x, y = ((frame.number(f"LTV{axis}") or 0) + 1 - (frame.number(f"SUBSTRT{axis}") or 1) for axis in (1, 2))
    return replace(grid, grid_x=grid.grid_x + x, grid_y=grid.grid_y + y)


def _psfex(hdu: Any) -> SampledPSF:
    """A polynomial in position, counted from 1, of images that hold the pixel's response."""
    header = hdu.header
    shape = [header[f"PSFAXIS{axis}"] for axis in (3, 2, 1)]
    images = np.asarray(hdu.data["PSF_MASK"][0], float).reshape(shape)
    # The centre is sample size // 2, which an even size must be padded to have at its middle.
    images = np.pad(images, [(0, 0), *((0, 1 - size % 2) for size in shape[1:])])
    step = _step(1 / header["PSF_SAMP"])
    if len(images) == 1:
        return _normalised(SampledPSF(images, step))
    names = [header[f"POLNAME{axis}"] for axis in range(1, header["POLNAXIS"] + 1)]
    if header["POLNGRP"] != 1 or not re.fullmatch(r"X\w*_IMAGE Y\w*_IMAGE", " ".join(names)):
        raise Unusable(f"it varies with {', '.join(names)}; only one polynomial in x and y can be used")
    degree = header["POLDEG1"]
    powers = np.array([(i, j) for j in range(degree + 1) for i in range(degree + 1 - j)])
    if len(powers) != len(images):
        raise Unusable(f"it has {len(images)} images for a polynomial of {len(powers)} terms")
    origin, scale = (
        np.array([header[f"{key}{axis}"] for axis in (1, 2)], float) for key in ("POLZERO", "POLSCAL")
    )
    return SampledPSF(images, step, powers=powers, origin=origin - 1, scale=scale)


def _cube(hdu: Any) -> Array:
    if math.prod(hdu.shape) > MOST_SAMPLES:
        raise Unusable(f"it has over {MOST_SAMPLES:,} samples; crop it")
    return np.asarray(hdu.data, float).reshape(-1, *hdu.shape[-2:])


def _image(hdu: Any) -> Array:
    if len(images := _cube(hdu)) > 1:
        raise Unusable(f"it is a cube of {len(images)} images, with no cards to say where each holds")
    return np.asarray(images[0])


def _step(oversample: Any) -> float:
    if not COARSEST <= float(oversample) <= FINEST:
        raise Unusable(f"its oversampling, {oversample}, is not between {COARSEST:g} and {FINEST:g}")
    return 1 / float(oversample)


def _normalised(psf: SampledPSF) -> SampledPSF:
    if not (psf.totals > 0).all():
        raise Unusable("its values are not finite, or do not sum to more than 0")
    return psf.scaled(1 / psf.totals)


def _as_stpsf_scaled(psf: SampledPSF, hdu: Any) -> SampledPSF:
    """STPSF leaves out the light beyond its images, unless NORMALIZ = 'last' made them sum to 1."""
    low, high = OWN_NORMALISATION
    if hdu.header.get("NORMALIZ") != "last" and ((psf.totals > low) & (psf.totals < high)).all():
        return replace(psf, absolute=True)
    return _normalised(psf)


def checked(psf: SampledPSF) -> SampledPSF:
    """Refuse what cannot be a centred PSF, such as a frame named by mistake."""
    first, shape = psf.images[0], np.array(psf.images.shape[1:])
    if shape.min() < FEWEST_SAMPLES:
        raise Unusable(f"it has fewer than {FEWEST_SAMPLES} samples on a side")
    if not (np.isfinite(psf.images).all() and psf.totals[0] > 0 and psf.scale.all()):
        raise Unusable("its values are not finite, or do not sum to more than 0")
    bright = np.argwhere(first > first.max() / 2)
    offset, spread = np.abs(bright.mean(axis=0) - (shape - 1) / 2), np.ptp(bright, axis=0) + 1
    if (offset > FARTHEST_CENTROID * shape).any() or (spread >= shape - 1).any():
        raise Unusable("its light is not gathered at the middle of its image")
    return psf
