"""Which of a series' stars go through the solver, and with what weights."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scenephot._core.errors import Unusable
from scenephot._core.numerics import Array
from scenephot._inputs.target import Target
from scenephot._stages.series.series import Series

TARGET_CLEARANCE = 1.5  # FWHMs: a "star" this near a target is the target, or is spoiled by it
FAINT_QUANTILE = 0.1  # of a variable target's fluxes: its faint state, but not its worst frame
OFTEN_SEEN = 0.8  # share of the frames that show the best-seen star
MISFIT_PIXELS = 4  # a PSF's misfit is much the same over so many, and so averages down more slowly than noise
RESERVED_SHARE = 0.1  # of the places, for catalog stars and again for each camera's


def choose_stars(
    series: Series, targets: Sequence[Target], most: int, flatten_weights: bool, needed: Array
) -> Series:
    """The series with at most `most` stars, none of them a target. Raises `Unusable` if none is left.

    The stars in the rows `needed` of the catalog come before all others.
    """
    at = series.tie.to_pixel(np.array([(target.ra, target.dec) for target in targets]))
    distance = np.linalg.norm(series.astrometry.position[:, None] - at, axis=2)
    near = distance <= TARGET_CLEARANCE * series.fwhm[series.reference]
    if near.any(axis=1).all():
        raise Unusable(
            f"band {series.band} shows no star besides the targets, so its frames cannot be put on one scale"
        )
    bare = near & (np.mean(series.tracks.row >= 0, axis=0) > 0.5)[:, None]
    bare &= [target.host == "none" and bool(series.is_on(target).all()) for target in targets]
    listed = np.flatnonzero(bare.any(axis=1))[:most]
    if flatten_weights and bare.any(axis=0).all():
        series = replace(series, nominal_flux=_nominal_flux(series, bare))
    clear = np.flatnonzero(~near.any(axis=1))
    rank = np.where(np.isin(series.catalog_row[clear], needed), -1, _rank(series.with_stars(clear), most))
    chosen = clear[np.sort(np.argsort(rank, kind="stable")[:most])]
    extended = series.with_stars(np.r_[chosen, listed]) if len(listed) > 1 else None
    return replace(series.with_stars(chosen), extended=extended)


def _rank(series: Series, most: int) -> Array:
    """By brightness; a star that is in the catalog counts as if it stood twice as high in the list.

    Those that many frames lack, as good seeing saturates them, come last, lest a frame be left with none.
    """
    listed, frames = series.catalog_row >= 0, np.sum(series.tracks.row >= 0, axis=0)
    rank, reserved = (
        np.arange(1, len(listed) + 1) / np.where(listed, 2, 1),
        max(int(RESERVED_SHARE * most), 1),
    )
    rank[np.flatnonzero(listed)[:reserved]] = 0
    rank += len(rank) * (frames < OFTEN_SEEN * frames.max())
    if len(series.cameras) > 1:  # a deep or narrow camera may have none of the others' best stars
        for share in series.tracks.share_by_camera():
            own = np.flatnonzero(share >= OFTEN_SEEN * share.max())
            rank[own[np.argsort(rank[own], kind="stable")[: 2 * reserved]]] = 0
    return np.asarray(rank)


def _nominal_flux(series: Series, bare: Array) -> float:
    """The flux whose shot noise equals all the noise of the faintest target. `bare` is (stars, targets).

    Weights made for such a source are flatter than the sky's, and so lean less on the PSF's core. Its misfit
    ε adds the variance ε² F² P max(P), which has the shape of the shot noise F P / gain.
    """
    fluxes = series.frame_flux()[:, bare.argmax(axis=0)]
    flux = float(np.nanquantile(fluxes, FAINT_QUANTILE, axis=0).min())
    per_count = series.tracks.each(
        lambda e: e.reduction.gain * e.reduction.psf_error**2 / (2 * np.pi * e.reduction.iq**2)
    )
    return flux * (1 + MISFIT_PIXELS * flux * float(np.median(per_count * series.ratio)))
