"""The budget's term for frames without stars, which stay slightly out of register."""

import numpy as np

from scenephot._stages.scene.budget import Budget
from scenephot._stages.scene.measurement import Measurement
from scenephot._stages.scene.response import Response


def registration_term(found: Measurement, response: Response) -> Budget:
    """What the shifts that are left do to the fluxes; nothing where stars have registered the frames.

    A shift δ of frame i puts the flux a_i·δ under the source, with a_i = Σ w P ∇M / Σ w P² for its PSF P and
    the model M. On a frame that shows the source, that adds to its flux. On one that does not, it adds to
    the host, by that frame's share of all that is known of the host, and so takes from every flux.
    """
    stamps, on, count = found.scene.stamps, found.scene.on, len(found.fit.flux)
    if response.shift_covariance is None or found.fit.by_shift is None:
        return Budget(count)
    weight, source = found.weight, stamps.source_image() * stamps.scale[:, None, None]
    source = source - np.average(source, axis=(1, 2), weights=weight, keepdims=True)  # the sky takes that
    information = np.sum(weight * source**2, axis=(1, 2))
    moved = np.einsum("fyx,fayx->fa", weight * source, found.fit.by_shift) / information[:, None]
    share = np.eye(len(on))[on]
    if found.scene.fit_host and not on.all():
        share[:, ~on] = -information[~on] / information[~on].sum()
    derivative = np.zeros((count, len(response.color), 2))
    derivative[:, found.rows] = share[..., None] * moved
    shifts = Budget(len(response.shift_covariance), {"registration": response.shift_covariance})
    return shifts.through(derivative.reshape(count, -1))
