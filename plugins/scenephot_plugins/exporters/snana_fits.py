"""SNANA's FITS format: all light curves as one data set."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from scenephot.plugin import Array, DataSetExporter, LightCurve, Unusable
from scenephot_plugins.exporters.snana import SnanaFormat, in_cmb_frame, snana_id

UNKNOWN = -9  # SNANA's number for what is not known
END_OF_CURVE = -777  # fills the row that follows each light curve
LONGEST_ID = 19  # characters that SNANA can hold
FORMATS = {  # of the columns of numbers that are not 32-bit floats
    **dict.fromkeys(("MJD", "RA", "DEC"), "1D"),
    **dict.fromkeys(("NOBS", "PTROBS_MIN", "PTROBS_MAX", "SNTYPE", "PHOTFLAG"), "1J"),
    **dict.fromkeys(("FAKE", "DETNUM", "CCDNUM"), "1I"),
}
README = """\
DOCUMENTATION:
  PURPOSE: light curves from scene modelling, a row for each exposure
  INTENT: Nominal
  USAGE_KEY: VERSION_PHOTOMETRY
  USAGE_CODE: snlc_fit.exe
  NOTES:
  - PHOTFLAG holds the flags that scenephot's manual lists
  - FLUXCALERR lacks the covariance between points, and the error of the calibration
{chips}DOCUMENTATION_END:
"""


class SnanaFits(SnanaFormat, DataSetExporter):
    """All light curves as one SNANA data set: a HEAD and a PHOT file, with their LIST and README.

    It has a row for each exposure, with its sky noise, PSF, zero point, gain and chip. It needs a catalog.
    """

    name: ClassVar[str] = "snana_fits"

    def write_all(self, curves: Sequence[LightCurve], folder: Path) -> dict[str, str]:
        left_out = self._refusals(curves)
        if not (curves := [curve for curve in curves if curve.name not in left_out]):
            return left_out
        letters = self.letters(curves)
        chips = _chip_numbers(
            {str(chip) for curve in curves for chip in curve.exposures.columns.get("chip", ())}
        )
        points = [self._points(curve, letters, chips) for curve in curves]
        heads = [self._head(curve, letters) for curve in curves]

        counts = np.array([len(one["MJD"]) for one in points])
        last_rows = np.cumsum(counts + 1) - 1  # counted from 1
        head = {name: np.array([one[name] for one in heads]) for name in heads[0]}
        head |= {"NOBS": counts, "PTROBS_MIN": last_rows - counts + 1, "PTROBS_MAX": last_rows}
        phot = {name: np.concatenate([_ended(one[name]) for one in points]) for name in points[0]}

        version = f"{snana_id(self.survey)}_SCENEPHOT"
        cards = {
            "SURVEY": self.survey.encode("unicode_escape").decode(),
            "FILTERS": "".join(dict.fromkeys(letters.values())),
            "VERSION": version,
            "PHOTFILE": f"{version}_PHOT.FITS",
            "DATATYPE": "DATA",
            "HIERARCH ZP_FLUXCAL": self.zero_point,
            "HIERARCH DETINFO_FLAG": 1,
        }
        _write_table(folder / f"{version}_HEAD.FITS", "Header", head, cards)
        _write_table(folder / f"{version}_PHOT.FITS", "Photometry", phot, cards)
        (folder / f"{version}.LIST").write_text(f"{version}_HEAD.FITS\n", encoding="utf-8")
        notes = "".join(
            f"  - DETNUM {number} is the chip {snana_id(chip)}\n" for chip, number in chips.items()
        )
        (folder / f"{version}.README").write_text(README.format(chips=notes), encoding="utf-8")
        return left_out

    def _refusals(self, curves: Sequence[LightCurve]) -> dict[str, str]:
        reasons, ids = {}, Counter(snana_id(curve.name) for curve in curves)
        for curve in curves:
            snid = snana_id(curve.name)
            if len(snid) > LONGEST_ID:
                reasons[curve.name] = f"SNANA holds names of up to {LONGEST_ID} characters"
            elif ids[snid] > 1 and snid != curve.name:
                reasons[curve.name] = f"SNANA would know it as {snid}, and another target too; rename one"
            else:
                try:
                    self.calibrated_rows(curve, curve.exposures)
                except Unusable as reason:
                    reasons[curve.name] = str(reason)
        return reasons

    def _points(self, curve: LightCurve, letters: dict[str, str], chips: dict[str, int]) -> dict[str, Array]:
        """SNANA has one size of pixel for each target, so another camera's PSF and sky are put on that."""
        from astropy.stats import gaussian_fwhm_to_sigma

        table = self.calibrated_rows(curve, curve.exposures)
        pixel = _pixel_size(curve)
        chip = np.array([chips.get(name, UNKNOWN) for name in table.columns.get("chip", [""] * len(table))])
        return {
            "MJD": np.asarray(table["time"]),
            "BAND": np.array([letters[band] for band in table["band"]]),
            "DETNUM": chip,
            "CCDNUM": chip,  # the same, under the name that earlier versions of SNANA read
            "FIELD": np.full(len(table), "VOID"),
            "PHOTFLAG": np.asarray(table["flags"]),
            "FLUXCAL": np.asarray(table["flux"]),
            "FLUXCALERR": np.asarray(table["fluxerr"]),
            "PSF_SIG1": _column(table, "fwhm") * gaussian_fwhm_to_sigma / pixel,
            "PSF_SIG2": np.zeros(len(table)),
            "PSF_RATIO": np.zeros(len(table)),
            "SKY_SIG": _column(table, "sky_noise") * pixel / _column(table, "pixel_scale"),
            "ZEROPT": _column(table, "image_zp"),
            "TEXPOSE": _column(table, "exptime"),
            "GAIN": _column(table, "gain"),
        }

    def _head(self, curve: LightCurve, letters: dict[str, str]) -> dict[str, Any]:
        redshift = np.nan if curve.redshift is None else curve.redshift
        error = self.redshift_error if np.isfinite(redshift) else np.nan
        nights = self.calibrated_rows(curve, curve.nightly)
        host = dict.fromkeys(letters.values(), np.nan)
        for band, zp in dict(zip(curve.exposures["band"], curve.exposures["zp"], strict=True)).items():
            brightness = curve.exposures.meta.get("bands", {}).get(band, {}).get("host_surface_brightness")
            if brightness is not None:
                host[letters[band]] = brightness * 10 ** (0.4 * (self.zero_point - zp))
        return {
            "SNID": snana_id(curve.name),
            "FAKE": 0,
            "RA": curve.ra,
            "DEC": curve.dec,
            "PIXSIZE": _pixel_size(curve),
            "SNTYPE": 0,
            "MWEBV": np.nan if curve.mwebv is None else curve.mwebv,
            "REDSHIFT_HELIO": redshift,
            "REDSHIFT_HELIO_ERR": error,
            "REDSHIFT_FINAL": in_cmb_frame(redshift, curve),
            "REDSHIFT_FINAL_ERR": error,
            "PEAKMJD": nights["time"][np.argmax(nights["flux"])],  # only a start for a fit
            **{f"HOSTGAL_SB_FLUXCAL_{letter}": value for letter, value in host.items()},
        }


def _column(table: Any, name: str) -> Array:
    """NaN if the light curve is of a release that did not write it."""
    return np.asarray(table.columns.get(name, np.full(len(table), np.nan)), float)


def _pixel_size(curve: LightCurve) -> float:
    return float(np.median(_column(curve.exposures, "pixel_scale")))


def _chip_numbers(names: set[str]) -> dict[str, int]:
    """The number in each name, as 7 in ccd07. Where those do not tell the chips apart, their rank from 1."""
    chips = sorted(names - {""})
    numbers = [int(found[1]) for chip in chips if (found := re.fullmatch(r"\D*(\d{1,4})\D*", chip))]
    if len(set(numbers)) < len(chips):
        numbers = list(range(1, len(chips) + 1))
    return dict(zip(chips, numbers, strict=True))


def _ended(column: Array) -> Array:
    return np.append(column, "-" if column.dtype.kind == "U" else END_OF_CURVE)


def _write_table(path: Path, name: str, columns: dict[str, Array], cards: dict[str, Any]) -> None:
    from astropy.io import fits

    typed = [
        fits.Column(title, f"{max(map(len, values))}A", array=values)
        if values.dtype.kind == "U"
        else fits.Column(
            title, FORMATS.get(title, "1E"), array=np.where(np.isfinite(values), values, UNKNOWN)
        )
        for title, values in columns.items()
    ]
    primary = fits.PrimaryHDU()
    primary.header.update(cards)
    fits.HDUList([primary, fits.BinTableHDU.from_columns(typed, name=name)]).writeto(path, overwrite=True)
