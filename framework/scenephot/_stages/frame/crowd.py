"""A crowded frame as a sum of point sources, all fitted at once.

Each star touches only its own few pixels, so the equations are sparse and the time grows in
proportion to the number of stars.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from scenephot._core.noise import pixel_weight
from scenephot._core.numerics import Array
from scenephot._stages.frame.detection import RMS, local_maxima, smoothed
from scenephot._stages.frame.mesh import Samples, on_nodes, on_pixels
from scenephot._stages.frame.points import Draw, Points, add_light, batches, pixel_offsets

NEAR, FAR = 1.5, 4.0  # FWHMs between which a star's companions are counted
CROWDED = 1.0  # companions of the average star
FEWEST_PEAKS = 50
MOST_POINTS = 150_000  # the brightest; their equations take about 1 GB
FITTED_RADIUS = 1.1  # FWHMs about a star whose pixels move it
MODEL_ERROR = 0.03  # of a pixel's starlight: so much may be the PSF's misfit, and is no new star
NEW_SIGMA = 4.0
CLOSEST = 0.45  # FWHMs: two points nearer than this are one star
FAINTEST_SNR = 2.0
LONGEST_STEP = 0.25  # FWHMs
DAMPING = 0.003  # of each unknown's own weight; it holds what two blended stars cannot share out
ITERATIONS = 12  # of conjugate gradients in one step
BACKGROUND_BOX = 8  # FWHMs


def is_crowded(stars: Array, peaks: Array, fwhm: float) -> bool:
    """Whether `stars` (n, 2) have so many `peaks` (m, 2) beside them that masking those would not do."""
    if len(peaks) < FEWEST_PEAKS or not len(stars):
        return False
    near, far = KDTree(stars).count_neighbors(KDTree(peaks), [NEAR * fwhm, FAR * fwhm])
    return bool(far - near > CROWDED * len(stars))


@dataclass(frozen=True)
class Crowd:
    """A frame to be fitted.

    Attributes
    ----------
    data : (rows, columns)
        Counts above a first sky.
    weight : (rows, columns)
        1 / sky variance; 0 on pixels that are not to be used.
    gain : float
        Electrons per count.
    fwhm, noise : float
        The stars' width in pixels, and the sky's typical rms in counts.
    """

    data: Array
    weight: Array
    gain: float
    fwhm: float
    noise: float

    def light(self, points: Points, draw: Draw) -> Array:
        """The image of the points, in counts."""
        image, every = np.zeros((1, *self.data.shape), np.float32), np.arange(len(points))
        reach, corner = points.reach(self.fwhm, self.noise), np.zeros((1, 2), int)
        add_light(image, corner, pairs=(np.zeros_like(every), every), points=points, reach=reach, draw=draw)
        return np.asarray(image[0])

    def seeded(self, peaks: Array, draw: Draw) -> Points:
        """Points at `peaks` (n, 2), with fluxes from their heights."""
        return self._points_at(peaks, self.data - self._background(self.data), draw)

    def refined(self, points: Points, draw: Draw, gradient: Draw, search: bool) -> Points:
        """The points after one Gauss-Newton step on Σ w (I − b − Σₖ fₖ P(x − xₖ))².

        All fluxes fₖ and positions xₖ move together. The background b is measured on the residuals.

        Parameters
        ----------
        points : Points
            Positions in pixels, and fluxes in counts.
        draw, gradient : callable
            The frame's PSF P, and its slopes along x and y per pixel.
        search : bool
            Whether the stars that the residuals show are added first.
        """
        light = self.light(points, draw)
        residual = self.data - light
        residual -= self._background(residual)
        weight = pixel_weight(self.weight, light, self.gain, floor=MODEL_ERROR)
        if search:
            new = self._found(points, residual, weight, draw)
            residual -= self.light(new, draw)
            points = Points(np.r_[points.position, new.position], np.r_[points.flux, new.flux])
        return self._pruned(*self._stepped(points, residual, np.sqrt(weight), draw, gradient))

    def _background(self, residual: Array) -> Array:
        mesh = Samples(residual, self.weight == 0, int(BACKGROUND_BOX * max(self.fwhm, 3))).measure()
        rows, columns = (np.arange(size) for size in residual.shape)
        return on_pixels(on_nodes(mesh.level - mesh.spread + mesh.noise), rows, columns, residual.shape)

    def _points_at(self, peaks: Array, light: Array, draw: Draw) -> Points:
        peaks, centre = peaks[:MOST_POINTS], np.zeros((1, 1))
        height = float(draw(np.array([light.shape[::-1]]) / 2, centre, centre)[0, 0, 0])
        return Points(peaks.astype(float), np.maximum(light[peaks[:, 1], peaks[:, 0]], self.noise) / height)

    def _found(self, points: Points, residual: Array, weight: Array, draw: Draw) -> Points:
        peaks = local_maxima(
            smoothed(residual * np.sqrt(weight)), np.full(residual.shape, NEW_SIGMA * RMS, np.float32)
        )
        apart = KDTree(points.position).query(peaks)[0] > CLOSEST * self.fwhm
        return self._points_at(peaks[apart][: max(MOST_POINTS - len(points), 0)], residual, draw)

    def _stepped(
        self, points: Points, residual: Array, root: Array, draw: Draw, gradient: Draw
    ) -> tuple[Points, Array]:
        """The moved points, and each one's flux error were it alone. `root` is √weight."""
        half, (rows, columns) = int(FITTED_RADIUS * self.fwhm + 1), residual.shape
        design = np.empty((len(points), 3, (2 * half + 1) ** 2), np.float32)
        index = np.empty(design.shape, np.int32)
        for batch in batches(np.arange(len(points)), half):
            at = points.position[batch]
            x, y = np.round(at).astype(int).T[..., None] + np.arange(-half, half + 1)
            inside = ((y >= 0) & (y < rows))[:, :, None] & ((x >= 0) & (x < columns))[:, None, :]
            pixel = np.where(inside, y[:, :, None] * columns + x[:, None, :], 0)
            offsets = pixel_offsets(at, half)
            planes = np.concatenate([draw(at, *offsets)[:, None], -gradient(at, *offsets)], axis=1)
            design[batch] = (planes * np.where(inside, root.take(pixel), 0)[:, None]).reshape(len(at), 3, -1)
            index[batch] = pixel.reshape(len(at), 1, -1)
        norm = np.sqrt(np.einsum("nap,nap->na", design, design)) + np.float32(1e-20)
        design /= norm[..., None]
        starts = np.arange(0, design.size + 1, design.shape[-1], dtype=np.int32)
        matrix = sparse.csr_array((design.ravel(), index.ravel(), starts), (norm.size, residual.size))
        step = _least_squares(matrix, (residual * root).ravel()).reshape(-1, 3) / norm
        flux = points.flux + step[:, 0]
        limit = LONGEST_STEP * self.fwhm
        shift = np.clip(step[:, 1:] / np.maximum(flux, points.flux)[:, None], -limit, limit)
        return Points(points.position + shift, flux), 1 / norm[:, 0]

    def _pruned(self, points: Points, error: Array) -> Points:
        """Brightest first, without the insignificant ones, and with those that have met made one."""
        order = np.argsort(-points.flux, kind="stable")
        points = points[order[(points.flux > FAINTEST_SNR * error)[order]]]
        position, flux = points.position, points.flux
        for bright, faint in sorted(KDTree(position).query_pairs(CLOSEST * self.fwhm)):
            if flux[bright] and flux[faint]:
                flux[bright] += flux[faint]
                position[bright] += (position[faint] - position[bright]) * flux[faint] / flux[bright]
                flux[faint] = 0
        return points[flux > 0]


def _least_squares(matrix: sparse.csr_array, target: Array) -> Array:
    """The damped x for which xᵀ matrix is nearest to `target`, by conjugate gradients."""
    from scipy.sparse.linalg import LinearOperator, cg  # slow to import, and only crowds need it

    transposed, size = matrix.T, matrix.shape[0]
    normal = LinearOperator((size, size), lambda x: matrix @ (transposed @ x) + DAMPING * x, dtype=np.float32)
    return np.asarray(cg(normal, matrix @ target.astype(np.float32), maxiter=ITERATIONS)[0])
