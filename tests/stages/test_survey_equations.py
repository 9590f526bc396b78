"""The sparse solution of a survey, against a dense one and against many draws of its noise."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from scenephot._core.affine import affine
from scenephot._core.numerics import monomials
from scenephot._stages.series.overlaps import joint_positions
from scenephot._stages.survey.catalog_rows import CatalogRows
from scenephot._stages.survey.equations import Equations
from scenephot._stages.survey.measurements import Measurements

STARS, EXPOSURES, LISTED, NOISE, CATALOG_NOISE, SLOPE = 40, 12, 25, 0.004, 0.01, 0.003
RNG = np.random.default_rng(0)
PLACE, POINTING, COLOR = RNG.uniform(-1.5, 1.5, STARS), RNG.uniform(-1, 1, EXPOSURES), RNG.normal(size=LISTED)
EXPOSURE, STAR = np.nonzero(np.abs(PLACE - POINTING[:, None]) < 1)
ON_CAMERA = PLACE[STAR] - POINTING[EXPOSURE]
PATTERNS = np.column_stack([ON_CAMERA, ON_CAMERA**2])
OWN = np.eye(EXPOSURES)[EXPOSURE] * (SLOPE * ON_CAMERA)[:, None]
CONTRAST = sparse.csr_array([(PLACE > 0) / np.sum(PLACE > 0) - (PLACE < 0) / np.sum(PLACE < 0)])


def drawn(rng):
    """Every true flux is 1, and so is every true response."""
    counts = rng.normal(0, NOISE, len(STAR)) + OWN @ rng.normal(size=EXPOSURES) + POINTING[EXPOSURE] ** 3
    measured = Measurements(
        [], [np.arange(STARS)], counts, np.full(len(STAR), NOISE**-2), STAR, EXPOSURE, sparse.csr_array(OWN)
    )
    listed = rng.normal(0, CATALOG_NOISE, LISTED) + 0.05 * COLOR
    return measured, CatalogRows(np.arange(LISTED), listed, COLOR, np.full(LISTED, CATALOG_NOISE**-2))


def solved(measured, listed):
    equations = Equations.of(measured, listed, sparse.csr_array(PATTERNS))
    covariance = np.linalg.inv(equations.normal)
    return equations, covariance @ equations.right, covariance


def test_it_agrees_with_a_dense_solver():
    measured, listed = drawn(np.random.default_rng(1))
    stars = np.c_[PATTERNS, np.eye(STARS)[STAR], np.eye(EXPOSURES)[EXPOSURE], 0 * STAR, OWN] / NOISE
    catalog = np.zeros((LISTED, stars.shape[1]))
    catalog[:, 2 : 2 + LISTED], catalog[:, -EXPOSURES - 1] = np.eye(LISTED), -COLOR
    priors = np.eye(stars.shape[1])[-EXPOSURES - 1 :]
    design = np.r_[stars, catalog / CATALOG_NOISE, priors]
    values = np.r_[measured.log_counts / NOISE, listed.log_flux / CATALOG_NOISE, np.zeros(len(priors))]
    dense = np.linalg.lstsq(design, values)[0]
    equations, parameters, covariance = solved(measured, listed)
    assert parameters == pytest.approx(dense[:2], abs=1e-8)
    assert equations.log_fluxes(parameters, STARS) == pytest.approx(dense[2 : 2 + STARS], abs=1e-8)
    assert covariance == pytest.approx(np.linalg.inv(design.T @ design)[:2, :2], rel=1e-5)


def test_its_covariance_is_the_scatter_over_many_surveys():
    rng, results = np.random.default_rng(2), []
    for _ in range(300):
        equations, parameters, covariance = solved(*drawn(rng))
        results.append([*parameters, *CONTRAST @ equations.log_fluxes(parameters, STARS)])
    through = np.r_[np.eye(2), equations.derivatives_of(CONTRAST)]
    stated = through @ covariance @ through.T + np.diag([0, 0, *equations.covariance_of(CONTRAST)[0]])
    whitened = np.linalg.solve(np.linalg.cholesky(stated), np.transpose(results))
    assert whitened @ whitened.T / len(results) == pytest.approx(np.eye(3), abs=0.25)


def test_a_gradient_is_unknown_with_no_rotation_and_no_catalog():
    measured, listed = drawn(np.random.default_rng(3))
    none = replace(listed, **{name: value[:0] for name, value in vars(listed).items()})
    gradient, curvature = Equations.of(measured, none, sparse.csr_array(PATTERNS)).normal.diagonal()
    assert abs(gradient) < 1e-6 * curvature


def test_frames_that_overlap_in_part_are_straightened_by_the_catalog():
    rng = np.random.default_rng(4)
    true, middles = rng.uniform(0, 900, (150, 2)), rng.uniform(200, 700, (20, 1, 2))
    warps = rng.normal(0, [[0.5], [0.3], [0.3], [0.1], [0.1], [0.1]], (20, 6, 2))
    seen = true + monomials((true - middles) / 200, 2) @ warps + rng.normal(0, 0.01, (20, 150, 2))
    error = np.where(np.abs(true - middles).max(axis=2) < 200, 0.01, np.nan)
    seen[3, np.flatnonzero(np.isfinite(error[3]))[0]] += 1.0  # a mismatch
    listed = affine(np.array([[2.0, -1], [1, 0], [0, 1]]), true) + rng.normal(0, 0.02, true.shape)
    found = joint_positions(np.r_[seen, [listed]], np.r_[error, np.zeros((1, 150))])
    terms, well_seen = monomials(true / 900, 2), np.isfinite(error).sum(axis=0) > 2
    left = found - true - terms @ np.linalg.lstsq(terms, found - true)[0]
    assert np.std(left[well_seen]) < 0.01
