"""Telling stars from galaxies by their second moments."""

import numpy as np

from scenephot._core.numerics import Array, field_terms, robust_sigma
from scenephot._stages.frame.moments import minor_variance, size_of
from scenephot._stages.frame.objects import ONE_PIXEL, Objects

FAINTEST_SNR = 8.0  # fainter objects do not show their shape
CLUMP_WIDTH = 0.04  # in ln σ: what the PSF's variation over a frame usually gives
WIDTH_RANGE = (0.025, 0.1)  # of a measured width: neither a few stars nor galaxies may set it
CLUMP_SIGMA = 4.5  # widths from the centre, in three dimensions, within which all but 0.02% of stars lie
SHAPE_NOISE = 1.5  # the error of each shape parameter, times the object's S/N
FULL_VOTE_SNR = 100  # brighter objects count no more, so that one cannot outvote the rest
VOTERS = 300  # the brightest objects, among which the clump is sought
RIVAL_DENSITY = 0.7  # of the densest clump: the narrowest clump that reaches it is the stars'
STARS_PER_TERM = 10
ROUNDS = 3
MOST_LOST = 0.3  # of a star's light, to bad pixels, on a frame that has few better stars
SHARPER = 0.35  # of the stars' variance, beyond one pixel's: no light that came through the optics is less
KNOWN_SIZE = 0.12  # in ln σ: how far stars may be from a PSF that is known beforehand
FEWEST_ALIKE = 4  # objects of one shape that overrule such a PSF; so many galaxies never agree


def select_stars(objects: Objects, expected: Array | None = None) -> Array:
    """Indices of the objects in the stellar clump, brightest first.

    Where there are too few stars for a clump, the narrowest bright object seeds it. If a star's
    moments (3,) are `expected` from a known PSF, the clump is sought among the objects of that size,
    unless a plain one elsewhere shows that PSF to be wrong.
    """
    bright = objects.snr > FAINTEST_SNR
    candidates = np.flatnonzero(bright & objects.whole)
    if len(candidates) < FEWEST_ALIKE:
        candidates = np.flatnonzero(bright & (objects.lost < MOST_LOST))
    found = _clump(objects, candidates)
    if expected is None:
        return found
    alike = np.abs(np.log(objects.size[candidates] / size_of(expected))) < KNOWN_SIZE
    known = _clump(objects, candidates[alike])
    return found if len(found) > len(known) and _are_stars(objects[found], expected) else known


def _are_stars(clump: Objects, expected: Array) -> bool:
    """Whether these objects are too alike for galaxies, whatever the size of the PSF that is expected."""
    clear = clump[(clump.snr > SHAPE_NOISE / CLUMP_WIDTH) & ~are_hits(clump, expected)]
    return len(clear) >= FEWEST_ALIKE and max(map(robust_sigma, _shapes(clear).T)) < CLUMP_WIDTH


def _shapes(objects: Objects) -> Array:
    """ln σ and the two ellipticities, (n, 3)."""
    xx, yy, xy = objects.moments.T
    return np.column_stack([np.log(objects.size), (xx - yy) / (xx + yy) / 2, xy / (xx + yy)])


def _clump(objects: Objects, candidates: Array) -> Array:
    if not len(candidates):
        return candidates
    candidates = candidates[np.argsort(-objects.snr[candidates], kind="stable")]
    shape = _shapes(objects[candidates])
    noise, vote = SHAPE_NOISE / objects.snr[candidates], np.minimum(objects.snr[candidates], FULL_VOTE_SNR)
    seed = _narrowest_mode(shape[:VOTERS], noise[:VOTERS], vote[:VOTERS])
    inside, width = _grow_clump(shape, noise, vote, seed)
    return np.asarray(candidates[_follow_field(shape, noise, objects.position[candidates], inside, width)])


def _narrowest_mode(shape: Array, noise: Array, vote: Array) -> Array:
    """The shape of the narrowest object that has many like it."""
    distance = sum((column[:, None] - column) ** 2 for column in shape.T)
    density = np.exp(-distance / (2 * (CLUMP_WIDTH**2 + noise**2))) @ vote
    modes = np.flatnonzero(density >= RIVAL_DENSITY * density.max())
    return np.asarray(shape[modes[np.argmin(shape[modes, 0])]])


def _grow_clump(shape: Array, noise: Array, vote: Array, centre: Array) -> tuple[Array, Array]:
    """Which objects are in the clump, and its width along each shape parameter."""
    width = np.full(3, CLUMP_WIDTH)
    for _ in range(ROUNDS):
        inside = _within(shape - centre, width, noise)
        members = shape[inside & (vote >= 0.5 * vote[inside].max())]
        centre = np.quantile(members, 0.5, axis=0, method="lower")
        width = np.clip([robust_sigma(column) for column in members.T], *WIDTH_RANGE)
    return inside, width


def _follow_field(shape: Array, noise: Array, position: Array, inside: Array, width: Array) -> Array:
    """The members of a clump whose centre is polynomial in position: optics move it in the corners."""
    terms = field_terms(position, STARS_PER_TERM * len(inside) / inside.sum())
    for _ in range(ROUNDS if terms.shape[1] > 1 else 0):
        root = np.where(inside, 1 / np.hypot(CLUMP_WIDTH, noise), 0)
        miss = shape - terms @ np.linalg.lstsq(terms * root[:, None], shape * root[:, None])[0]
        inside = _within(miss, width, noise)
    return inside


def _within(miss: Array, width: Array, noise: Array) -> Array:
    return np.asarray(np.sum(miss**2 / (width**2 + noise[:, None] ** 2), axis=1) < CLUMP_SIGMA**2)


def mean_moments(stars: Objects) -> Array:
    """xx, yy and xy in pixels²; noisy stars count for less."""
    return np.asarray(
        np.average(stars.moments, axis=0, weights=np.minimum(stars.snr, FULL_VOTE_SNR / 2) ** 2)
    )


def are_hits(objects: Objects, star: Array) -> Array:
    """Which objects are too sharp for a frame whose stars have these moments (3,): cosmic rays."""
    least = SHARPER * (minor_variance(star[None]) - ONE_PIXEL)
    return np.asarray(minor_variance(objects.moments) - ONE_PIXEL < least)
