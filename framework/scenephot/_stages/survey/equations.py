"""The sparse least squares of one camera and band, with all but the effects' parameters θ eliminated.

    ln counts_ij = ln F_j + ln t_e(i) + (frame i's own terms)_j + Σ_k θ_k pattern_kij

for star j on frame i, which belongs to an exposure e of transparency t. The catalog adds a row for each star.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from scenephot._core.numerics import Array
from scenephot._core.sparse_fitting import factored, picking
from scenephot._stages.survey.catalog_rows import CatalogRows
from scenephot._stages.survey.measurements import Measurements

GAUGE_WEIGHT = 1e4  # of the row that fixes an uncalibrated field's unit; its value changes no difference
COLUMNS_AT_ONCE = 64  # of the right-hand sides, which are dense while they are solved


@dataclass(frozen=True)
class Equations:
    """The unknowns besides θ are, in order: the stars, the exposures, α, and the frames' own terms.

    Attributes
    ----------
    normal, right : (k, k) and (k,)
        The normal equations of θ, with every other unknown free.
    """

    normal: Array
    right: Array
    _factor: SuperLU
    _coupling: sparse.csc_array  # (unknowns, k + 1): with each θ, and then with the values

    @classmethod
    def of(cls, measured: Measurements, listed: CatalogRows, patterns: sparse.csr_array) -> "Equations":
        """`patterns` is (rows of `measured`, k)."""
        stars, exposures, fields = measured.star_count, measured.exposure.max() + 1, measured.fields()
        first = np.unique(fields, return_index=True)[1]
        pinned = first[~np.isin(fields[first], fields[listed.star])]
        others = sparse.block_array(
            [
                [
                    picking(measured.star, stars),
                    picking(measured.exposure, exposures),
                    None,
                    measured.frame_terms,
                ],
                [picking(listed.star, stars), None, sparse.csr_array(-listed.color[:, None]), None],
                [picking(pinned, stars), None, None, None],
            ],
            format="csr",
        )
        weight = np.r_[measured.weight, listed.weight, np.full(len(pinned), GAUGE_WEIGHT)]
        values = np.r_[measured.log_counts, listed.log_flux, np.zeros(len(pinned))]
        beyond = sparse.csr_array((len(weight) - len(measured.weight), patterns.shape[1]))
        wanted = sparse.hstack([sparse.vstack([patterns, beyond]), sparse.csr_array(values[:, None])], "csr")

        unseen = np.bincount(measured.exposure, minlength=exposures) == 0
        priors = np.r_[np.zeros(stars), unseen, np.ones(1 + measured.frame_terms.shape[1])]
        weighted, factor = sparse.diags_array(weight), factored(others, weight, priors)
        coupling = (others.T @ weighted @ wanted).tocsc()
        left = (wanted.T @ weighted @ wanted).toarray() - _through(factor, coupling, coupling)
        return cls(left[:-1, :-1], left[:-1, -1], factor, coupling)

    def log_fluxes(self, parameters: Array, stars: int) -> Array:
        """The stars' ln F for the effects' `parameters` (k,)."""
        return np.asarray(self._factor.solve(self._coupling @ np.r_[-parameters, 1])[:stars])

    def derivatives_of(self, sums: sparse.csr_array) -> Array:
        """(n, k) by θ, of some weighted `sums` (n, stars) of ln F."""
        return -_through(self._factor, self._padded(sums), self._coupling)[:, :-1]

    def covariance_of(self, sums: sparse.csr_array) -> Array:
        """(n, n) of such sums, for a fixed θ."""
        return _through(self._factor, self._padded(sums), self._padded(sums))

    def _padded(self, sums: sparse.csr_array) -> sparse.csc_array:
        beyond = sparse.csr_array((self._coupling.shape[0] - sums.shape[1], sums.shape[0]))
        return sparse.vstack([sums.T, beyond], "csc")


def _through(factor: SuperLU, left: sparse.csc_array, right: sparse.csc_array) -> Array:
    """leftᵀ N⁻¹ right, for the matrix N that was factored."""
    starts = range(0, right.shape[1], COLUMNS_AT_ONCE)
    return np.hstack([left.T @ factor.solve(right[:, i : i + COLUMNS_AT_ONCE].toarray()) for i in starts])
