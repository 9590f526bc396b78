"""calibration.fits: the calibration's covariance between all targets and bands, as C = F Fᵀ + diag(own²).

F has a row for each target and band, and a column for each independent unknown. It is sparse, since a target
shares little with those of other bands and fields.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table
from scipy import sparse

from scenephot._core.errors import InputError
from scenephot._stages.scene.budget import Unknowns
from scenephot._stages.scene.positions import Measured
from scenephot._version import FORMAT_VERSION

LEAST_ENTRY = 1e-5  # magnitudes; smaller entries of F are counted in the row's own error


def write_calibration(measured: Sequence[Measured], path: Path) -> None:
    """HDUs TARGETS, UNKNOWNS and FACTOR. Names are in UTF-8."""
    starts, unknowns = dict[Unknowns, int](), list[Unknowns]()
    targets, entries = list[tuple[bytes, bytes, float, float]](), [np.zeros((3, 0))]
    for one in measured:
        for band, curve in one.curves.items():
            own = 0.0
            for kind, shifts in curve.errors.calibration.items():
                if kind not in starts:
                    starts[kind] = len(unknowns)
                    unknowns += [kind] * len(shifts)
                kept = np.flatnonzero(np.abs(shifts) > LEAST_ENTRY)
                entries.append(
                    np.array([np.full(len(kept), len(targets)), starts[kind] + kept, shifts[kept]])
                )
                own += np.sum(np.delete(shifts, kept) ** 2)
            names = one.target.name.encode(), band.series.group.encode()
            targets.append((*names, curve.errors.zero_point, np.sqrt(own)))
    row, unknown, shift = np.concatenate(entries, axis=1)
    described = [(kind.term.encode(), kind.scope.encode()) for kind in unknowns]
    tables = {
        "TARGETS": Table(rows=targets, names=("target", "band", "error", "own")),
        "UNKNOWNS": Table(rows=described, names=("term", "scope")),
        "FACTOR": Table(
            {"row": row.astype("i4"), "unknown": unknown.astype("i4"), "shift": shift.astype("f4")}
        ),
    }
    primary = fits.PrimaryHDU(header=fits.Header({"FORMAT": FORMAT_VERSION}))
    hdus = [
        fits.BinTableHDU(table.as_array(), name=name, character_as_bytes=True)
        for name, table in tables.items()
    ]
    fits.HDUList([primary, *hdus]).writeto(path, overwrite=True)


def read_covariance(path: Path, names: Sequence[str]) -> Table:
    """A row for each band of each of these targets, in their order."""
    try:
        with fits.open(path, character_as_bytes=True, memmap=False) as file:
            targets, entries, unknowns = file["TARGETS"].data, file["FACTOR"].data, len(file["UNKNOWNS"].data)
    except (OSError, KeyError) as error:
        raise InputError(f"{path} cannot be read ({error}); run the config again to write it") from error
    target, band = (np.char.decode(targets[column], "utf-8") for column in ("target", "band"))
    rows = np.array([row for name in names for row in np.flatnonzero(target == name)], int)
    places = entries["row"].astype(int), entries["unknown"].astype(int)
    factor = sparse.csr_array((entries["shift"].astype(float), places), (len(targets), unknowns))[rows]
    covariance = (factor @ factor.T).toarray() + np.diag(targets["own"][rows] ** 2)
    return Table({"target": target[rows], "band": band[rows], "magcov": covariance})
