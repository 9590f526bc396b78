"""The least-squares fit of a kernel's coefficients, robust to variable and moving stars."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from scenephot.plugin import Array, Frame, pixel_weight

MODEL_ERROR = 0.01  # share of a pixel's light added to its noise, so that no one star sets the kernel
FOLDS = 4  # of the cross-validation that chooses the spatial degree
TOLERANCES = (0.5, 0.1, 0.03)  # share of √(pixel × peak) by which a kept pixel may miss, round by round
CLIP_CHI2 = 25  # 5σ, beyond that tolerance
TRUST_ROUNDS = 3
BRIGHTEST = 15  # objects that show the misfit; in fainter ones it is lost in the noise
NOISE_DOUBT, CHI2_SIGMAS, MISFIT_TAIL = 0.2, 4, 4  # the excess χ² that a steady object may have
MOST_DILUTION = 0.5  # share of a direction's weight that may be put down to the reference's noise


@dataclass(frozen=True)
class _Objects:
    """Each object's share of the equations, with its sky removed."""

    moments: Array  # (objects, elements + 1, elements + 1) of the convolved reference, then the frame
    noisiness: Array  # (objects,) Σ weight × the reference's variance
    gram: Array  # (elements, elements) inner products of the basis

    def solve(self, terms: Array, trust: Array) -> Array:
        """Coefficients (terms, elements)."""
        elements = len(self.gram)
        free = np.ones(terms.shape[1] * elements, bool)
        free[elements::elements] = False  # the delta, and so the integral, does not vary
        pairs = np.einsum("s,sa,sb->sab", trust, terms, terms)
        normal = np.tensordot(pairs, self.moments[:, :-1, :-1], (0, 0)).swapaxes(1, 2).reshape(len(free), -1)
        noise = np.kron(np.tensordot(self.noisiness, pairs, 1), self.gram)
        right = ((terms.T * trust) @ self.moments[:, :-1, -1]).ravel()
        coefficients = np.zeros(len(free))
        coefficients[free] = _without_dilution(normal[free][:, free], noise[free][:, free], right[free])
        return coefficients.reshape(-1, elements)

    def chi2(self, local: Array) -> Array:
        """For each object's own coefficients (objects, elements)."""
        vector = np.c_[local, -np.ones(len(local))]
        return np.asarray(np.sum((self.moments @ vector[..., None])[..., 0] * vector, axis=1))

    def held_out_loss(self, terms: Array, trust: Array) -> float:
        """A few bright stars can bend a varying kernel to fit themselves; only other objects show it."""
        fold, local = np.arange(len(terms)) % FOLDS, np.empty((len(terms), len(self.gram)))
        for held in range(FOLDS):
            local[fold == held] = terms[fold == held] @ self.solve(terms, trust * (fold != held))
        return float(np.sum(np.log1p(np.abs(self.chi2(local)))))


def solve_kernel(
    planes: Array, data: Array, sky_weight: Array, variance: Array, gram: Array, terms: Array, frame: Frame
) -> tuple[Array, float, int]:
    """Coefficients (terms, elements), the misfit as a share of √(pixel × peak), and the objects used.

    `planes` (objects, elements, n, n) are the reference convolved with the basis, and `variance` is its
    pixels'. Of the monomials `terms`, those are kept that help to predict held-out objects.
    """
    count, elements = planes.shape[:2]
    columns = np.concatenate([planes, data[:, None]], axis=1).reshape(count, elements + 1, -1)
    data, sky_weight = columns[:, -1], sky_weight.reshape(count, -1)
    model, trust = frame.ratio * (columns[:, 0] + columns[:, 1]), np.ones(count)
    for tolerance in TOLERANCES:
        light = np.maximum(model, 0)
        envelope = light * light.max(axis=1, keepdims=True)
        weight = pixel_weight(sky_weight, light, frame.gain, floor=MODEL_ERROR)
        kept = weight * (weight * ((data - model) ** 2 - CLIP_CHI2 * tolerance**2 * envelope) < CLIP_CHI2)
        centred = columns - columns @ kept[..., None] / (kept.sum(axis=1) + 1e-30)[:, None, None]
        moments = (centred * kept[:, None]) @ centred.swapaxes(1, 2)
        objects = _Objects(moments, np.sum(kept * variance.reshape(count, -1), axis=1), gram)
        pixels, leverage = np.count_nonzero(kept, axis=1), np.sum(kept * envelope, axis=1) + 1e-30
        if tolerance == TOLERANCES[1] and terms.shape[1] > 1:
            trials = [terms[:, :size] for size in (1, 3, 6) if size <= terms.shape[1]]
            terms = trials[np.argmin([objects.held_out_loss(trial, trust) for trial in trials])]
        for _ in range(TRUST_ROUNDS):  # variable and moving stars lose their weight
            coefficients = objects.solve(terms, trust)
            excess = objects.chi2(terms @ coefficients) - pixels
            trust, misfit = _trust(excess, pixels, leverage)
        model = data + (np.c_[terms @ coefficients, -np.ones(count)][:, None] @ centred)[:, 0]
    return coefficients, float(np.sqrt(misfit)), int(np.sum(trust > 0.5))


def _trust(excess: Array, pixels: Array, leverage: Array) -> tuple[Array, float]:
    """Each object's weight, from 1 to 0 as its excess χ² grows, and the typical squared misfit."""
    misfit = max(float(np.median((excess / leverage)[pixels > 0][:BRIGHTEST])), 0.0) if pixels.any() else 0.0
    allowed = NOISE_DOUBT * pixels + CHI2_SIGMAS * np.sqrt(2 * pixels + 1) + MISFIT_TAIL * misfit * leverage
    return 1 / (1 + (np.maximum(excess, 0) / allowed) ** 4), misfit


def _without_dilution(normal: Array, noise: Array, right: Array) -> Array:
    """Solve (normal − noise) x = right, where `noise` is what the reference's own noise adds to `normal`.

    Left in, it would favour kernels that smooth it away, and a bright host would leak into the flux.
    No direction loses more than half its weight, so one that the objects do not constrain stays small.
    """
    shares, vectors = eigh(noise, normal + np.diag(1e-10 * normal.diagonal() + 1e-300))
    return np.asarray(vectors @ (vectors.T @ right / np.maximum(1 - shares, 1 - MOST_DILUTION)))
