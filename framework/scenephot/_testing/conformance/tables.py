"""Checks of instruments, corrections and exporters."""

import copy
import math
import tempfile
from contextlib import suppress
from dataclasses import fields, replace
from inspect import getattr_static
from os import PathLike
from pathlib import Path

import numpy as np
from astropy.table import Table

from scenephot._conventions.header import Header
from scenephot._conventions.notation import PLAUSIBLE_MJD
from scenephot._core.correction import Calibrators, Correction
from scenephot._core.errors import Unusable
from scenephot._core.exporter import Exporter, LightCurve
from scenephot._core.instrument import Instrument
from scenephot._inputs.fits.describe import describe_file
from scenephot._inputs.fits.pixels import read_pixels
from scenephot._inputs.tables.images import ImageEntry
from scenephot._stages.calibration.nightly import nightly_average, with_magnitudes
from scenephot._testing.conformance.common import check_portable, require

MOST_BAD = 0.5  # share of pixels; more suggests a mask that is read the wrong way round
ALLOWED_SIGMA, ZERO_POINT_NOISE = 4, 2e-4  # mag; the error of the mean of the faultless stars, rounded up


def check_instrument(instrument: Instrument, path: str | PathLike[str]) -> None:
    """Check that an instrument reads a time, a band and pixels, and claims no other camera's files.

    Parameters
    ----------
    instrument : Instrument
    path : path
        A FITS file from that camera.

    Raises
    ------
    AssertionError
        With what is wrong.
    """
    check_portable(instrument)
    require(not instrument.recognises(Header("")), instrument, "claims a file with an empty header")
    try:
        frame = describe_file(ImageEntry(Path(path)), lambda _: instrument)[0]
        rows, columns = (slice(size // 3, size // 2) for size in frame.shape)
        whole, part = read_pixels(frame), read_pixels(frame, (rows, columns))
    except Unusable as reason:
        raise AssertionError(f"instrument '{instrument.name}' cannot read {path}: {reason}") from reason
    if getattr_static(instrument, "recognises") is not getattr_static(Instrument, "recognises"):
        require(instrument.recognises(frame.image.header), instrument, f"does not recognise {path}")
    require(PLAUSIBLE_MJD[0] < frame.mjd < PLAUSIBLE_MJD[1], instrument, f"gives {frame.mjd} as the MJD")
    require(frame.band != "unknown", instrument, "finds no band")
    require(frame.gain is None or frame.gain > 0, instrument, f"gives {frame.gain} as the gain")
    require(whole.bad.mean() < MOST_BAD, instrument, "marks most pixels as bad")
    same = np.array_equal(whole.data[rows, columns], part.data) and np.array_equal(
        whole.bad[rows, columns], part.bad
    )
    require(same, instrument, "reads a window differently from the whole frame; work pixel by pixel")


def check_correction(correction: Correction) -> None:
    """Check that a correction leaves faultless stars alone, changes no input, and treats targets as stars.

    With one star, or without colours, it must either work or raise `Unusable`.

    Parameters
    ----------
    correction : Correction

    Raises
    ------
    AssertionError
        With what is wrong.
    """
    check_portable(correction)
    rng, count = np.random.default_rng(0), 200
    magnitude, error = rng.uniform(16, 20, count), np.full(count, 0.002)
    stars = Calibrators(
        band="r", system="ab", color_name="g-i", iq=1.6, magnitude=magnitude,
        color=rng.uniform(0.3, 2.8, count), flux=10 ** (0.4 * (31 - magnitude)),
        sky=rng.normal(0, 0.02, count), sky_error=np.full(count, 0.02),
        position=rng.uniform(-1, 1, (count, 2)), zero_point=rng.normal(31, error), error=error,
    )  # fmt: skip
    given = copy.deepcopy(stars)
    result = correction.apply(given)
    arrays = [field.name for field in fields(stars) if isinstance(getattr(stars, field.name), np.ndarray)]
    require(
        all(np.array_equal(getattr(stars, n), getattr(given, n)) for n in arrays),
        correction,
        "changes its input",
    )
    shapes = {np.shape(values) for values in (result.zero_point, *result.shifts)}
    require(shapes == {(count,)}, correction, "must give a zero point, and shifts, for each star")
    if result.at:
        change, shifts = result.at(stars.position, stars.color)
        differences = np.subtract([change, *shifts], [result.zero_point - stars.zero_point, *result.shifts])
        alike = np.nanstd(differences, axis=1).max() < ZERO_POINT_NOISE / ALLOWED_SIGMA
        require(
            alike, correction, "has an `at` that does not do to a source what `apply` does to a star there"
        )
    moved = np.nanmean(result.zero_point - stars.zero_point)
    allowed = ALLOWED_SIGMA * math.hypot(
        ZERO_POINT_NOISE, *(float(np.nanmean(shift)) for shift in result.shifts)
    )
    require(
        abs(moved) < allowed,
        correction,
        f"moves the zero point of faultless stars by {1000 * moved:.1f} mmag",
    )

    one = replace(stars, **{name: getattr(stars, name)[:1] for name in arrays})
    for poor in (one, replace(stars, color=np.full(count, np.nan), color_name=None)):
        try:
            with suppress(Unusable):
                correction.apply(poor)
        except Exception as fault:
            require(False, correction, f"fails on one star, or without colours; raise Unusable ({fault!r})")


def check_exporter(exporter: Exporter) -> None:
    """Check that an exporter writes a file that depends on the fluxes, and changes no table.

    Parameters
    ----------
    exporter : Exporter

    Raises
    ------
    AssertionError
        With what is wrong.
    """
    check_portable(exporter)
    contents = []
    for level in (100.0, 250.0):
        curve = _light_curve(level)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / f"sn{exporter.suffix}"
            exporter.write(curve, path)
            files = sorted(path.iterdir()) if path.is_dir() else [path]
            contents.append(b"".join(file.read_bytes() for file in files if file.is_file()))
            require(contents[-1], exporter, "wrote nothing")
        fresh = _light_curve(level)
        for table, before in ((curve.exposures, fresh.exposures), (curve.nightly, fresh.nightly)):
            same = table.colnames == before.colnames and np.array_equal(table["flux"], before["flux"])
            require(same, exporter, "changes the tables, which other exporters share")
    require(contents[0] != contents[1], exporter, "writes the same file for different fluxes")


def _light_curve(level: float) -> LightCurve:
    each = np.ones(6)
    columns = {
        "time": 60000 + np.array([0.1, 0.11, 0.12, 3.1, 3.11, 3.12]), "band": list("ggrggr"),
        "flux": level + np.arange(6.0), "fluxerr": 2 * each, "zp": 25 * each, "zpsys": ["ab"] * 6,
        "fluxcov": 3 * np.eye(6) + 1, "image": [f"{n}.fits" for n in range(6)], "flags": [0] * 6,
        "host_flux": each,
    }  # fmt: skip
    table = Table(columns, meta={"name": "sn", "ra": 150.0, "dec": 2.0, "redshift": 0.2, "bands": {}})
    nightly = nightly_average(table, 3 * np.eye(6), 3.0)
    return LightCurve("sn", 150.0, 2.0, 0.2, with_magnitudes(table, 3.0), nightly, {"g": "g", "r": "r"})
