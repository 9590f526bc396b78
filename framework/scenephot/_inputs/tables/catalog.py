"""The calibration stars."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Literal

import numpy as np

from scenephot._config.models import Band, Calibration, Config
from scenephot._conventions.bands import VEGA_BANDS, read_band_name
from scenephot._conventions.notation import parse_dec, parse_number, parse_ra
from scenephot._core.errors import InputError
from scenephot._core.numerics import DAYS_PER_YEAR, MAS_PER_DEGREE, MJD_OF_2000, Array
from scenephot._inputs.grouping import BandGroups
from scenephot._inputs.tables.table import COORDINATES, read_table

# In each form the band, {}, keeps its case, since R is not r; the rest may be in any case.
MAGNITUDES = (
    "psf_?mag_{}",  # beside it, an SDSS table's plain r is a galaxy model's magnitude
    "{}",
    "{}[_ ]?mag",
    "mag[_ ]?{}",
    "{}MeanPSFMag",
    "{}_?PSF(_?mag)?",
    "mag_psf_{}",
    "{}'mag",
)
_ERROR = "(e|err|error|unc|sig|sigma)"
ERRORS = (
    f"{{}}[_ ]?{_ERROR}",
    f"{_ERROR}_{{}}",
    f"{{}}_?mag_?{_ERROR}",
    f"(psf_?)?mag_?{_ERROR}_{{}}",
    f"{_ERROR}_{{}}_?mag",
    "d{}",
)
ID_COLUMNS = ("id", "name", "starid", "star", "auid", "sourceid", "objid", "source", "designation", "label")
GAIA_COLUMNS = {"G": "phot_g_mean_mag", "BP": "phot_bp_mean_mag", "RP": "phot_rp_mean_mag"}
MISSING_FROM = 50.0  # magnitudes; 99, -99 and their kin stand for "not measured"
MISSING_ERROR_FROM = 9.0  # magnitudes; so do errors of 9.999
GAIA_EPOCH = 2016.0  # of DR3, the usual source of proper motions
MJD_EPOCH_FROM = 10_000  # a larger epoch is an MJD, as Pan-STARRS gives, and not a year


class MissingBand(InputError):
    """A catalog has no magnitudes for `band`. `finding` says so without the config's remedy."""

    def __init__(self, band: str, finding: str, remedy: str) -> None:
        super().__init__(f"{finding}. {remedy}")
        self.band, self.finding = band, finding


class Catalog:
    """Stars at `ra` and `dec` (degrees), with their `color` if the config names one.

    `warnings` says what was assumed or left out; reading a band's magnitudes may add to it.
    """

    def __init__(
        self,
        path: Path,
        calibration: Calibration,
        bands: Mapping[str, Band],
        groups: BandGroups | None = None,
    ) -> None:
        self.warnings: list[str] = []
        self._table = table = read_table(path, COORDINATES)
        self._bands, self._stated_system = bands, calibration.system
        self._groups = groups or BandGroups({}, [])
        ra_name, dec_name = (table.find(aliases) or "" for aliases in COORDINATES.values())
        ra = self._parsed(ra_name, table.angles(ra_name), parse_ra)
        dec = self._parsed(dec_name, table.angles(dec_name), parse_dec)
        self._kept = np.isfinite(ra + dec)
        if not self._kept.any():
            raise InputError(f"{table.path}: no row has both {ra_name} and {dec_name}")
        if lost := np.sum(~self._kept):
            self._warn(f"{table.path}: {lost} of {len(ra)} stars have no position and are left out")
        self.ra: Array = ra[self._kept]
        self.dec: Array = dec[self._kept]
        self.comparison: Array = np.ones(len(self.ra), bool)
        self._motion = np.array([self._rate("pmra", "pmracosdec"), self._rate("pmdec", "pmde")])
        self._epoch = self._epochs(calibration.epoch, ra_name) if self._motion.any() else 2000.0
        self.color = self._color(calibration.color) if calibration.color else None

    @cached_property
    def ids(self) -> list[str]:
        """Each star's name; empty where it has none, or where the column cannot be read."""
        with suppress(InputError):
            if name := self._table.find(ID_COLUMNS):
                return [cell or "" for cell in compress(self._table.texts(name), self._kept)]
        return [""] * len(self.ra)

    def compare_only_with(self, rows: Sequence[int]) -> None:
        self.comparison = np.isin(np.arange(len(self.ra)), rows)

    def positions(self, mjd: float) -> tuple[Array, Array]:
        """Right ascension and declination in degrees at `mjd`, moved from the catalog's epoch."""
        east, north = self._motion * (_year(mjd) - self._epoch) / MAS_PER_DEGREE
        return (self.ra + east / np.cos(np.radians(self.dec))) % 360, self.dec + north

    def magnitudes(self, band: str) -> tuple[Array, Array]:
        """Magnitudes, NaN where missing, and errors: 0 with no error column, and its median in its gaps."""
        wanted, name = self._column(band)
        magnitude = self._measured(name)
        own = [f"psf_?mag_?{_ERROR}_{{}}"] if name.lower().startswith("psf") else []
        error_name = self._matching(own, name.rpartition("_")[2]) or self._matching(ERRORS, name)
        error_name = error_name or self._matching(ERRORS, wanted)
        other = wanted.swapcase()
        if not error_name and not self._matching((*MAGNITUDES, GAIA_COLUMNS.get(other, "{}")), other):
            error_name = self._matching(ERRORS, other)  # "G Err" beside "g", with no band G to claim it
        error = self._measured(error_name) if error_name else np.zeros(len(magnitude))
        known = (error >= 0) & (error < MISSING_ERROR_FROM)
        return magnitude, np.where(known, error, np.median(error[known]) if known.any() else 0.0)

    def system(self, band: str) -> Literal["ab", "vega"]:
        """The magnitude system, ab or vega: the config's, or else the usual one for the catalog's band."""
        if self._stated_system != "auto":
            return self._stated_system
        wanted, name = self._column(band)
        is_vega = (
            read_band_name(wanted).group in VEGA_BANDS
            or name in GAIA_COLUMNS.values()
            or any(self._matching(MAGNITUDES, vega, [name]) for vega in VEGA_BANDS)
        )
        return "vega" if is_vega else "ab"

    def systematic(self, band: str) -> float:
        """An error in magnitudes that all the stars share. A file states none."""
        return 0.0

    def _column(self, band: str) -> tuple[str, str]:
        """The catalog's name for a band or a group of bands, and the column of its magnitudes."""
        names = self._names(band)
        if (stated := self._stated_name(band)) and stated in self._table.names:
            return stated, stated
        for wanted in names:
            gaia = GAIA_COLUMNS.get(wanted, wanted)
            if name := self._matching(MAGNITUDES, wanted) or self._matching(["{}"], gaia):
                return wanted, name
        wanted, candidates = names[0], read_band_name(band).candidates
        asked = f"band '{band}'" + (f" (as '{wanted}')" if wanted != band else "")
        key = band if band.isidentifier() else f'"{band}"'
        ambiguity = (
            f". The name is ambiguous: if it means {' or '.join(candidates)}, say which, as in "
            f"`bands: {{{key}: {{group: {candidates[0]}}}}}`"
            if candidates
            else ""
        )
        raise MissingBand(
            band,
            f"{self._table.path}: no column for {asked}, such as {wanted}, {wanted}mag or "
            f"{wanted}MeanPSFMag (the band's case matters). The columns: {', '.join(self._table.names)}",
            f"Name the right one in the config: `bands: {{{key}: {{catalog: COLUMN}}}}`{ambiguity}",
        )

    def _stated_name(self, band: str) -> str:
        return stated_name(band, self._bands, self._groups)

    def _names(self, band: str) -> list[str]:
        """What the catalog may call a band, best first. A name in the config is the only one tried."""
        if stated := self._stated_name(band):
            return [stated]
        spellings = self._groups.spellings(band)
        group = self._groups.group_of.get(band) or read_band_name(band).group
        # A column in the frames' one spelling is meant for them.
        own = spellings if len(spellings) == 1 else []
        short = ["K"] if group == "Ks" else []
        return list(dict.fromkeys([*own, band, group, *spellings, *short]))

    def _matching(self, forms: Iterable[str], band: str, among: Iterable[str] = ()) -> str | None:
        for form in forms:
            pattern = re.compile(form.format(f"(?-i:{re.escape(band)})"), re.IGNORECASE)
            for name in among or self._table.names:
                if pattern.fullmatch(name) and not self._is_coordinate(name):
                    return name
        return None

    def _is_coordinate(self, name: str) -> bool:
        return any(name == self._table.find(aliases) for aliases in COORDINATES.values())

    def _color(self, color: str) -> Array:
        if color in self._table.names:
            return self._measured(color)
        bands = [band.strip() for band in re.split("[-−–]", color)]
        if len(bands) != 2 or not all(bands) or bands[0] == bands[1]:
            raise InputError(
                f"calibration.color: '{color}' is neither two bands, such as g-i, nor a column of "
                f"{self._table.path}: {', '.join(self._table.names)}"
            )
        difference: Array = self.magnitudes(bands[0])[0] - self.magnitudes(bands[1])[0]
        return difference

    def _rate(self, *aliases: str) -> Array:
        """A proper motion in mas/yr, 0 where it is unknown."""
        name = self._table.find(aliases)
        if name is None:
            return np.zeros(len(self.ra))
        unit = self._table.unit(name)
        scale = 1e3 if unit.startswith("arcs") else MAS_PER_DEGREE if unit.startswith("deg") else 1.0
        rate: Array = np.nan_to_num(self._numbers(name)) * scale
        return rate

    def _epochs(self, stated: float | None, ra_name: str) -> Array | float:
        if stated is not None:
            return stated
        # VizieR's RAJ2000 are already moved to 2000, whatever epoch the survey's own column gives.
        at_2000 = "2000" in ra_name
        name = None if at_2000 else self._table.find(("refepoch", "epoch", "epochmean"))
        if name and np.isfinite(epochs := self._numbers(name)).any():
            epochs = np.where(epochs > MJD_EPOCH_FROM, _year(epochs), epochs)
            return np.where(np.isfinite(epochs), epochs, np.nanmedian(epochs))
        assumed = 2000.0 if at_2000 else GAIA_EPOCH
        self._warn(
            f"{self._table.path}: has proper motions but no epoch, so its positions are taken to be for "
            f"{assumed}{'' if at_2000 else ', as in Gaia DR3'}; set calibration.epoch to the right year"
        )
        return assumed

    def _measured(self, name: str) -> Array:
        values = self._numbers(name)
        return np.where(np.abs(values) < MISSING_FROM, values, np.nan)

    def _numbers(self, name: str) -> Array:
        values: Array = self._parsed(name, self._table.numerals(name), parse_number)[self._kept]
        return values

    def _parsed(self, name: str, cells: list[str | None], parse: Callable[[str], float]) -> Array:
        """NaN for empty cells and, with a warning, for unreadable ones while they are the minority."""
        values, faults = np.full(len(cells), np.nan), []
        for row, cell in enumerate(cells):
            try:
                values[row] = np.nan if cell is None else parse(cell)
            except ValueError as error:
                faults.append(f"{self._table.place(row)}: {name}: {error}")
        if len(faults) > np.isfinite(values).sum():
            raise InputError(faults[0])
        if faults:
            self._warn(f"{faults[0]}; taken as missing ({len(faults)} in this column)")
        return values

    def _warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)


def stated_name(band: str, bands: Mapping[str, Band], groups: BandGroups) -> str:
    """The config's name for a band in the catalog, under any of its spellings; empty if it has none."""
    spellings = groups.spellings(band)
    settings = [bands[band]] if band in bands and not spellings else []
    settings += [one for name in spellings for one in groups.settings(bands, name)]
    return next((one.catalog for one in settings if one.catalog), "")


def read_catalog(config: Config, groups: BandGroups | None = None) -> Catalog | None:
    """The config's catalog, if it names a file."""
    if config.calibration and isinstance(path := config.calibration.catalog, Path):
        return Catalog(path, config.calibration, config.bands, groups)
    return None


def _year(mjd: Array | float) -> Array | float:
    return 2000 + (mjd - MJD_OF_2000) / DAYS_PER_YEAR
