"""Cuts on seeing and extinction, relative to each camera, and the choice of its reference."""

import numpy as np

from scenephot._core.affine import affine
from scenephot._core.numerics import Array
from scenephot._stages.series.mapping import Mapping
from scenephot._stages.series.tracks import Tracks

# A reference needs ordinary depth and stars, since every frame is tied to it, and must hold the targets.
LEAST_STAR_SHARE = 0.5  # of the median frame's count
SHALLOWEST = 0.5  # of the median frame's S/N
LEAST_TARGET_SHARE = 0.8  # of what the best frame holds


def seeing(tracks: Tracks) -> Array:
    """Each frame's FWHM in the anchor's pixels."""
    return tracks.each(lambda e: e.reduction.fwhm / Mapping(e.seed).zoom)


def _depth(tracks: Tracks, ratio: Array) -> Array:
    """A star's S/N against the sky, but for a common factor."""
    snr: Array = ratio / tracks.each(lambda e: float(np.median(e.reduction.objects.noise)) * e.reduction.fwhm)
    return snr


def _against_camera(tracks: Tracks, values: Array) -> Array:
    """Each frame's value over the median of its camera: a small telescope is not a bad night."""
    medians = np.array([np.median(values[tracks.camera == one]) for one in range(len(tracks.cameras))])
    relative: Array = values / medians[tracks.camera]
    return relative


def faults(tracks: Tracks, ratio: Array, max_iq_ratio: float, max_extinction: float) -> list[str]:
    """For each frame, why it must be set aside, or an empty string."""
    blur = _against_camera(tracks, seeing(tracks))
    # A short exposure, or a frame in other units, has few counts without being dimmed.
    rate = ratio / tracks.each(lambda e: e.info.exptime or 1.0)
    signs = [_against_camera(tracks, values) for values in (ratio, rate, _depth(tracks, ratio) ** 2)]
    dimming = -2.5 * np.log10(np.max(signs, axis=0))
    reasons = []
    for stars, blurred, dimmed in zip(np.sum(tracks.row >= 0, axis=1), blur, dimming, strict=True):
        if not stars:
            reasons.append("none of its stars is seen on the other frames")
        elif blurred > max_iq_ratio:
            reasons.append(f"its seeing is {blurred:.1f} times its camera's median (frames.max_iq_ratio)")
        elif dimmed > max_extinction:
            reasons.append(f"its stars are {dimmed:.1f} mag fainter than usual (frames.max_extinction)")
        else:
            reasons.append("")
    return reasons


def choose_reference(tracks: Tracks, ratio: Array, targets: Array) -> int:
    """The sharpest of the frames that are neither shallow nor short of stars, and that hold the targets.

    A template is taken only for want of another frame: its pixels were resampled.
    """

    def held(seed: Array, shape: tuple[int, int]) -> float:
        pixel = affine(seed, targets)
        return float(np.all((pixel > 0) & (pixel < shape[::-1]), axis=1).mean())

    stars, holds = np.sum(tracks.row >= 0, axis=1), tracks.each(lambda e: held(e.seed, e.info.shape))
    snr, template = _depth(tracks, ratio), tracks.each(lambda e: e.info.template)
    poor = (stars < LEAST_STAR_SHARE * np.median(stars)) | (snr < SHALLOWEST * np.median(snr))
    return int(np.lexsort([seeing(tracks), poor, template, holds < LEAST_TARGET_SHARE * holds.max()])[0])
