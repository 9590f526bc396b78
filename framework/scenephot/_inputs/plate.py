"""A frame's mapping between pixels and the sky, in plain NumPy."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from scenephot._core.numerics import Array, monomials
from scenephot._inputs.grid import Grid

HORIZON = 1e-9  # the cosine of the angle from the tangent point past which nothing is projected
DISTORTION_REACH = 1.05  # half-sizes of its box; a polynomial is trusted only a little past its data
INVERSION_ROUNDS = 30  # enough for a distortion whose slope is as much as 0.5
INVERSION_TOLERANCE = 1e-6  # pixels
LOOKUP_SPACING = 16  # pixels: a quarter of that of Hubble's tables


def project(radec: Array, centre: Array) -> Array:
    """Gnomonic (east, north) in degrees of (n, 2) ra, dec about `centre`; NaN on the far hemisphere."""
    ra, dec = np.radians(np.asarray(radec, float)).T
    direction = np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], axis=-1)
    local = direction @ _basis(centre).T
    plane: Array = np.degrees(local[..., :2] / np.where(local[..., 2:] > HORIZON, local[..., 2:], np.nan))
    return plane


def deproject(plane: Array, centre: Array) -> Array:
    """The inverse of `project`: (n, 2) ra in [0, 360) and dec."""
    basis = _basis(centre)
    x, y, z = (np.radians(plane) @ basis[:2] + basis[2]).T
    ra = (np.degrees(np.arctan2(y, x)) + 360) % 360
    return np.stack([ra, np.degrees(np.arctan2(z, np.hypot(x, y)))], axis=-1)


def _basis(centre: Array) -> Array:
    """Rows: the unit vectors east, north and outward at `centre`."""
    (cos_ra, cos_dec), (sin_ra, sin_dec) = np.cos(np.radians(centre)), np.sin(np.radians(centre))
    east, north = [-sin_ra, cos_ra, 0], [-sin_dec * cos_ra, -sin_dec * sin_ra, cos_dec]
    return np.array([east, north, [cos_dec * cos_ra, cos_dec * sin_ra, sin_dec]])


@dataclass(frozen=True, eq=False)
class Radius:
    """The distance from an optical axis: |metric @ (pixel − axis)|, with `axis` (2,) and `metric` (2, 2)."""

    axis: Array
    metric: Array

    def odd_powers(self, points: Array) -> Array:
        """(n, 4): r, r³, r⁵ and r⁷ of (n, 2) pixels. No polynomial in x and y can stand for these."""
        radius = np.linalg.norm((points - self.axis) @ self.metric.T, axis=-1, keepdims=True)
        return np.asarray(radius ** np.array([1, 3, 5, 7]))


@dataclass(frozen=True, eq=False)
class Distortion:
    """A polynomial shift in pixels. Outside its box it stays as on the edge, so it cannot fold back.

    Attributes
    ----------
    middle, half : (2,)
        The centre of the box and half its size, in pixels.
    degree : int
        The polynomial's total degree.
    coefficients : (terms, 2)
        Pixels of shift in x and y: for each monomial of (pixel − middle) / half, then for `radius`.
    radius : Radius or None
        Present for a WCS with TPV's radial terms.
    """

    middle: Array
    half: Array
    degree: int
    coefficients: Array
    radius: Radius | None = None

    def __call__(self, points: Array) -> Array:
        inside = np.clip((points - self.middle) / self.half, -DISTORTION_REACH, DISTORTION_REACH)
        terms = monomials(inside, self.degree)
        if self.radius:
            terms = np.concatenate([terms, self.radius.odd_powers(self.middle + inside * self.half)], axis=-1)
        shift: Array = terms @ self.coefficients
        return shift


@dataclass(frozen=True, eq=False)
class Plate:
    """A plate solution: project(sky, centre) = matrix @ (pixel + distortion(pixel) + lookup(pixel) − origin).

    Attributes
    ----------
    centre : (2,)
        Right ascension and declination of the tangent point, in degrees.
    origin : (2,)
        Its zero-based (x, y) pixel.
    matrix : (2, 2)
        Degrees east and north per pixel, like a header's CD matrix.
    distortion : Distortion or None
        What the matrix leaves out.
    lookup : Grid or None
        The further shift, in pixels, that the file's lookup tables give.
    """

    centre: Array
    origin: Array
    matrix: Array
    distortion: Distortion | None = None
    lookup: Grid | None = None

    @classmethod
    def fit(cls, points: Array, radec: Array, degree: int = 1, radius: Radius | None = None) -> Self:
        """The least-squares plate through (n, 2) pixels and their sky positions, tangent at their middle."""
        centre = deproject(project(radec, radec[0]).mean(axis=0), radec[0])
        centre = deproject(project(radec, centre).mean(axis=0), centre)
        plane = project(radec, centre)
        middle, half = (points.max(axis=0) + points.min(axis=0)) / 2, np.ptp(points, axis=0) / 2
        design = monomials((points - middle) / half, degree)
        affine = np.linalg.lstsq(design[:, :3], plane)[0]
        matrix = affine[1:].T / half
        origin = middle - np.linalg.solve(matrix, affine[0])
        if degree == 1:
            return cls(centre, origin, matrix)
        shifts = plane @ np.linalg.inv(matrix).T + origin - points
        if radius:
            design = np.c_[design, radius.odd_powers(points)]
        distortion = Distortion(
            middle, half, degree, coefficients=np.linalg.lstsq(design, shifts)[0], radius=radius
        )
        return cls(centre, origin, matrix, distortion)

    @property
    def scale(self) -> float:
        """Arcseconds per pixel."""
        return 3600 * float(np.sqrt(abs(np.linalg.det(self.matrix))))

    @property
    def is_distorted(self) -> bool:
        return bool(self.distortion or self.lookup)

    def to_sky(self, points: Array) -> Array:
        """(n, 2) ra and dec in degrees of (n, 2) pixels."""
        points = np.asarray(points, float)
        return deproject((points + self._shift(points) - self.origin) @ self.matrix.T, self.centre)

    def to_pixel(self, radec: Array) -> Array:
        """(n, 2) pixels of (n, 2) ra and dec in degrees; NaN on the far hemisphere."""
        points = ideal = self._undistorted(radec)
        if self.is_distorted:
            for _ in range(INVERSION_ROUNDS):
                points, previous = ideal - self._shift(points), points
                if not (np.abs(points - previous) > INVERSION_TOLERANCE).any():
                    break
        return points

    def pixel_area(self, points: Array) -> Array:
        """Square arcseconds at (n, 2) pixels. Lookup tables are left out, as in the missions' own maps."""
        smooth, steps = replace(self, lookup=None), np.eye(2) / 2
        slopes = [smooth._shift(points + step) - smooth._shift(points - step) + 2 * step for step in steps]
        return np.asarray(np.abs(np.linalg.det(np.stack(slopes, axis=1))) * self.scale**2)

    def following(self, to_sky: Callable[[Array], Array], shape: tuple[int, int]) -> Self:
        """With a `lookup` for all by which a finer solution, `to_sky`, differs from this one on a frame."""

        def remainder(points: Array) -> Array:
            return np.asarray(self._undistorted(to_sky(points)) - points - self._shift(points))

        return replace(self, lookup=Grid.of(remainder, shape, LOOKUP_SPACING))

    def _undistorted(self, radec: Array) -> Array:
        return np.asarray(project(radec, self.centre) @ np.linalg.inv(self.matrix).T + self.origin)

    def _shift(self, points: Array) -> Array:
        shift = self.distortion(points) if self.distortion else np.zeros_like(points)
        return shift + self.lookup.at(points) if self.lookup else shift
