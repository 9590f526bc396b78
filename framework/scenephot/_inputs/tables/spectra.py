"""A target's spectra by date, from a table with a row for each date and wavelength."""

from collections.abc import Callable

import numpy as np

from scenephot._conventions.notation import parse_mjd, parse_number
from scenephot._core.errors import InputError
from scenephot._core.numerics import Array
from scenephot._inputs.tables.table import Aliases, Table
from scenephot._inputs.target import Spectra

DATE: Aliases = {"mjd": ("mjd", "jd", "time", "date")}
COLUMNS: Aliases = {
    **DATE,
    "wavelength": ("wavelength", "wave", "lambda"),
    "flux": ("flux", "flam", "flambda"),
}
ANGSTROMS_PER = {
    **dict.fromkeys(("", "a", "aa", "å", "angstrom", "angstroms"), 1.0),
    "nm": 10.0,
    **dict.fromkeys(("um", "μm", "µm", "micron", "microns"), 1e4),
}


def holds_spectra(table: Table) -> bool:
    return all(table.find(aliases) for aliases in COLUMNS.values())


def read_spectra(table: Table) -> Spectra:
    """Rows with an empty cell are left out."""
    date, wavelength, flux = (table.find(aliases) or "" for aliases in COLUMNS.values())
    if (scale := ANGSTROMS_PER.get(table.unit(wavelength))) is None:
        raise InputError(f"{table.path}: give {wavelength} in Å, nm or um, not in {table.unit(wavelength)}")
    if "jy" in table.unit(flux) or "hz" in table.unit(flux):
        raise InputError(f"{table.path}: give {flux} per unit of wavelength, not in {table.unit(flux)}")
    parsers = ((date, parse_mjd), (wavelength, parse_number), (flux, parse_number))
    rows = np.column_stack([_parsed(table, name, parse) for name, parse in parsers])
    rows = rows[np.isfinite(rows).all(axis=1)]
    if not len(rows):
        raise InputError(f"{table.path}: no row has a date, a wavelength and a flux")
    rows = rows[np.lexsort([rows[:, 1], rows[:, 0]])]
    dates, starts = np.unique(rows[:, 0], return_index=True)
    each = np.split(rows, starts[1:])
    return Spectra(tuple(dates.tolist()), tuple((scale * one[:, 1], one[:, 2]) for one in each))


def _parsed(table: Table, name: str, parse: Callable[[object], float]) -> Array:
    values = np.full(len(table.columns[0]), np.nan)
    for row, cell in enumerate(table.numerals(name)):
        try:
            values[row] = np.nan if cell is None else parse(cell)
        except ValueError as error:
            raise InputError(f"{table.place(row)}: {name}: {error}") from None
    return values
