"""One list of stars for several series, which may overlap on the sky."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from scenephot._core.numerics import Array
from scenephot._stages.series.series import Series

SAME_STAR_FWHMS = 0.6  # two series' stars that lie nearer than this are one


def star_numbers(series: Sequence[Series]) -> list[Array]:
    """Each series' stars' numbers, which are alike for those at one place on the sky."""
    ra, dec = np.radians(np.concatenate([one.tie.to_sky(one.astrometry.position) for one in series])).T
    counts = [len(one.color) for one in series]
    arcseconds = SAME_STAR_FWHMS * min(np.median(one.fwhm) * one.tie.plate.scale for one in series)
    directions = np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    pairs = KDTree(directions).query_pairs(np.radians(arcseconds / 3600), output_type="ndarray")
    owner = np.repeat(np.arange(len(series)), counts)
    pairs = pairs[owner[pairs[:, 0]] != owner[pairs[:, 1]]]
    links = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (len(ra), len(ra)))
    return np.split(connected_components(links, directed=False)[1], np.cumsum(counts)[:-1])
