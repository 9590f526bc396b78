"""SNANA's text format, and what its FITS format shares with it."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from scenephot.plugin import Exporter, LightCurve, Unusable

NO_SURVEY = "UNKNOWN"
SUN_SPEED = 369.82 / 299792.458  # through the CMB, over that of light; Planck 2018, as in SNANA
SUN_APEX = (264.031, 48.253)  # its direction: Galactic longitude and latitude in degrees, as SNANA has them


class SnanaFormat(Exporter):
    """The options and the checks of both formats."""

    survey: str = Field(NO_SURVEY, pattern=r"^\S+$")
    """The survey's name in SNANA's SURVEY.DEF."""
    bands: dict[str, Annotated[str, Field(pattern=r"^[A-Za-z0-9]$")]] = Field(default_factory=dict)
    """The one character by which SNANA knows each filter; by default, the first of its band's name."""
    zero_point: float = 27.5
    """The zero point of FLUXCAL."""
    redshift_error: float = Field(0.0, ge=0)
    """The error written beside the redshift."""

    def foresee(self, target: Mapping[str, Any]) -> list[str]:
        warnings = []
        if self.survey == NO_SURVEY:
            warnings.append(
                "the SNANA export names no survey, and SNANA needs one that its SURVEY.DEF lists: "
                f"set `exporters: [{{name: {self.name}, survey: NAME}}]`"
            )
        return warnings

    def calibrated_rows(self, curve: LightCurve, table: Any) -> Any:
        """The measured rows of one of the curve's tables, in order of time, with fluxes on `zero_point`."""
        if not np.isfinite(curve.ra):
            raise Unusable("SNANA needs a position on the sky, and the run had no WCS or catalog")
        instrumental = np.asarray(table["zpsys"], str) == "instrumental"
        if instrumental.any():
            band = table["band"][instrumental][0]
            raise Unusable(
                f"SNANA needs calibrated fluxes, and band {band} has no zero point: "
                "give a calibration.catalog that covers it"
            )
        measured = np.flatnonzero(np.isfinite(table["time"] + table["flux"] + table["fluxerr"]))
        if not len(measured):
            raise Unusable(f"the target '{curve.name}' has no measured flux")
        rows = table[measured[np.argsort(table["time"][measured], kind="stable")]]
        scale = 10 ** (0.4 * (self.zero_point - np.asarray(rows["zp"])))
        rows["flux"], rows["fluxerr"] = rows["flux"] * scale, rows["fluxerr"] * scale
        return rows

    def letters(self, curves: Sequence[LightCurve]) -> dict[str, str]:
        """By band. The spellings of one band share its character, since their fluxes are on one passband."""
        short, groups = dict[str, str](), dict[str, str]()
        for curve in curves:
            table = curve.exposures
            for row, band in enumerate(map(str, table["band"])):
                short[band] = curve.short_bands.get(band, band)
                groups[band] = table["band_group"][row] if "band_group" in table.colnames else short[band]
        letters = {
            band: self.bands.get(band) or self.bands.get(short[band]) or self.bands.get(group, group[:1])
            for band, group in groups.items()
        }
        owners = {(letter, groups[band]) for band, letter in letters.items()}
        if len({letter for letter, _ in owners if letter.isalnum()}) < len(owners):
            raise Unusable(
                f"SNANA needs a distinct character for each of the bands {', '.join(short.values())}. "
                "Choose them with the exporter's option `bands`"
            )
        return letters


class Snana(SnanaFormat):
    """SNANA text. It needs a redshift and a catalog, and cannot hold the covariance.

    Each point's flags go in PHOTFLAG, and the target's `mwebv` in MWEBV.
    """

    name: ClassVar[str] = "snana"
    suffix: ClassVar[str] = ".snana.dat"

    rows: Literal["nightly", "exposures"] = "nightly"
    """A row per night and band, or per exposure."""

    def foresee(self, target: Mapping[str, Any]) -> list[str]:
        warnings = []
        if target["redshift"] is None:
            warnings.append(
                f"{target['name']} has no `redshift`, without which it cannot be exported to SNANA"
            )
        return warnings + super().foresee(target)

    def write(self, curve: LightCurve, path: Path) -> None:
        if curve.redshift is None or not np.isfinite(curve.redshift):
            raise Unusable(f"SNANA needs a redshift: add `redshift` to the target '{curve.name}'")
        table, letters = self.calibrated_rows(curve, getattr(curve, self.rows)), self.letters([curve])
        rows = [
            f"OBS: {time:.5f} {letters[band]} VOID {flux:.7e} {error:.7e} {flags}"
            for time, band, flux, error, flags in table.iterrows("time", "band", "flux", "fluxerr", "flags")
        ]
        lines = [
            f"SURVEY: {self.survey}",
            f"SNID: {snana_id(curve.name)}",
            "FAKE: 0",
            f"FILTERS: {''.join(dict.fromkeys(letters.values()))}",
            f"RA: {curve.ra:.7f}",
            f"DEC: {curve.dec:.7f}",
            f"REDSHIFT_HELIO: {curve.redshift:.6f} +- {self.redshift_error:.6f}",
            f"REDSHIFT_FINAL: {in_cmb_frame(curve.redshift, curve):.6f} +- {self.redshift_error:.6f}",
            *([] if curve.mwebv is None else [f"MWEBV: {curve.mwebv:.5f}"]),
            f"ZP_FLUXCAL: {self.zero_point}",
            "",
            f"NOBS: {len(rows)}",
            "NVAR: 6",
            "VARLIST: MJD BAND FIELD FLUXCAL FLUXCALERR PHOTFLAG",
            *rows,
            "END:",
        ]
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def snana_id(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.+-]", "_", name)


def in_cmb_frame(heliocentric: float, curve: LightCurve) -> float:
    """1 + z = (1 + heliocentric) / (1 − v cos θ / c), for a target at an angle θ from the Sun's apex.

    SNANA does not work this out for the nearest targets, and checks it against this formula for the others.
    """
    from astropy.coordinates import SkyCoord

    angle = SkyCoord(curve.ra, curve.dec, unit="deg").separation(
        SkyCoord(*SUN_APEX, unit="deg", frame="galactic")
    )
    return float((1 + heliocentric) / (1 - SUN_SPEED * np.cos(angle.radian)) - 1)
