"""Cosmic rays and other unflagged pixels, found against the fitted scene."""

import numpy as np

from scenephot.plugin import Array

REJECT, KEEP_OUT, SPREAD = 5.0, 4.0, 3.0  # σ: to leave a pixel out, to keep it out, and beside a hit
MOST_FRAMES = 0.75  # a misfit on this share of the frames belongs to the scene
WIDER_THAN_A_HIT = 10  # pixels
CORE = 0.02  # of a source's peak; few cosmic rays fall where it is brighter than this
MOST_LENIENT = 3.0  # times the bar: a lasting misfit beyond it is a hot pixel on undithered frames
SHARE_OF_WORST = 0.4  # a hit drags its frame's fit, so its milder residuals wait for the next round


def _persistent_misfit(pull: Array, sources: Array) -> Array:
    """A misfit on most frames is no outlier, and raises each pixel's bar by this much.

    An unmodelled host shows in many pixels. A close double shows in few, but always in the source's core.
    """
    wide = np.sort(pull.reshape(len(pull), -1), axis=1)[:, -WIDER_THAN_A_HIT]
    light = sources.sum(axis=1)
    core = (light > CORE * light.max(axis=(1, 2), keepdims=True)) & (len(pull) > 1)
    in_core = np.quantile(np.max(pull * core, axis=(1, 2)), 1 - MOST_FRAMES, method="lower") / SPREAD
    everywhere = max(float(np.quantile(wide, 1 - MOST_FRAMES)) / SPREAD, 1.0)
    return np.where(core, max(min(in_core, MOST_LENIENT), everywhere), everywhere)


def next_outliers(rejected: Array, pull: Array, sources: Array) -> Array:
    """The next round's outliers: the worst new ones, old ones that still miss, and their bad neighbours.

    `sources` (frames, sources, n, n) are the images of the point sources.
    """
    frames = np.flatnonzero(pull.max(axis=(1, 2)) > KEEP_OUT)
    if len(frames) > MOST_FRAMES * len(pull):
        pull = pull / _persistent_misfit(pull, sources)
    old, pull = rejected[frames], pull[frames]
    worst = np.where(old, 0, pull).max(axis=(1, 2), keepdims=True)
    clear = pull > np.maximum(REJECT, SHARE_OF_WORST * worst)
    hits = np.pad(clear | (old & (pull > KEEP_OUT)), ((0, 0), (1, 1), (1, 1)))
    beside = hits[:, :-2] | hits[:, 1:-1] | hits[:, 2:]
    beside = beside[..., :-2] | beside[..., 1:-1] | beside[..., 2:]
    outliers = np.zeros_like(rejected)
    outliers[frames] = beside & (pull > np.where(old | (worst < REJECT), SPREAD, np.inf)) | clear
    return outliers
