"""What a run returns, and how it is read back from its folder."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scenephot._core.errors import InputError
from scenephot._core.problems import unknown
from scenephot._version import FORMAT_VERSION

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Result:
    """The tables of an output folder, as `run` returns them and `load` reads them back.

    Attributes
    ----------
    output : pathlib.Path
        The folder.
    lightcurves : dict of astropy.table.Table
        By the target's name: a row per exposure, with `time` (MJD), `band`, `flux` and `fluxerr` on the
        zero point `zp`, and the covariance `fluxcov`, (rows, rows).
    nightly : dict of astropy.table.Table
        The same, averaged over each night and band.
    off : dict of astropy.table.Table
        Fluxes outside each target's window, which should be 0. It needs `photometry.measure_off`.
    frames : astropy.table.Table
        A row per input frame: whether it was used and why not, its seeing, sky and photometric ratio.
    stars : astropy.table.Table
        A row per field star and band.
    summary : dict
        The content of summary.json: the resolved config, each band's calibration, and the warnings.
    injection : astropy.table.Table or None
        After `inject`, a row per fake supernova.
    groups : dict of astropy.table.Table
        For targets that were fitted together, by the first one's name: all their points, with a `target`
        column and their joint covariance `fluxcov`.
    errors : dict of astropy.table.Table
        By the target's name: the light curve's rows, with a column for each term of its budget of errors.
    """

    output: Path
    lightcurves: dict[str, "Table"]
    nightly: dict[str, "Table"]
    off: dict[str, "Table"]
    frames: "Table"
    stars: "Table"
    summary: dict[str, Any]
    injection: "Table | None" = None
    groups: dict[str, "Table"] = field(default_factory=dict)
    errors: dict[str, "Table"] = field(default_factory=dict)

    @property
    def unmeasured(self) -> dict[str, str]:
        """Why a target has no light curve, by name."""
        return dict(self.summary["unmeasured"])

    @property
    def warnings(self) -> list[str]:
        """What you should know before you use the result, gravest first. The manual explains each."""
        return list(self.summary["warnings"])

    def binned(self, name: str, days: float) -> "Table":
        """Average a target's exposures in bins of time, for deep limits and late times.

        Parameters
        ----------
        name : str
            The target's name.
        days : float
            The bins' width. They start at the first exposure, and those of a day or more never split a night.

        Returns
        -------
        astropy.table.Table
            A row per bin and band, with the columns of `nightly`. Its errors and its `fluxcov` come from the
            exposures' whole covariance, so an error that they share does not average down.
        """
        from scenephot._config.fields import SHORTEST_BIN
        from scenephot._results.tables.binned import binned_table

        self._check_measured(name)
        if not (isinstance(days, Real) and SHORTEST_BIN <= days < math.inf):
            raise InputError(f"days should be a positive number, not {days!r}")
        sigma = self.summary["config"]["photometry"]["limit_sigma"]
        return binned_table(self.lightcurves[name], self.errors.get(name), days, sigma)

    def calibration_covariance(self, names: Sequence[str] | None = None) -> "Table":
        """Read how the errors of the calibration are shared between targets and bands, from calibration.fits.

        These errors move a whole light curve, and are not in its `fluxcov`.

        Parameters
        ----------
        names : sequence of str, optional
            The targets; by default, all.

        Returns
        -------
        astropy.table.Table
            A row per `target` and `band`, with the covariance `magcov`, (rows, rows), in magnitudes². Its
            diagonal is the square of each `zero_point_error`, and NaN where that is unknown.
        """
        from scenephot._results.files.calibration import read_covariance

        names = [names] if isinstance(names, str) else list(self.lightcurves if names is None else names)
        for name in names:
            self._check_measured(name)
        return read_covariance(self.output / "calibration.fits", list(dict.fromkeys(names)))

    def plot(self, name: str) -> "Figure":
        """Draw a target's magnitudes above its fluxes, as in figures/<name>.pdf.

        Parameters
        ----------
        name : str
            The target's name.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it, and its `savefig` writes it. pyplot does not know of it.
        """
        from scenephot._results.report.curves import Tables, paper_chart
        from scenephot._results.report.drawing import notebook_figure

        self._check_measured(name)
        return notebook_figure(
            paper_chart(Tables(self.lightcurves[name], self.nightly[name], self.off.get(name)))
        )

    def scene(self, name: str) -> dict[str, dict[str, Any]]:
        """Read the stamps that a target was fitted on, and its host, from scenes/<name>.fits.

        Parameters
        ----------
        name : str
            The target's name.

        Returns
        -------
        dict
            For each band, a dict. Its `data`, `model`, `residual` and `weight` are (frames, n, n), in each
            frame's own counts; a weight of 0 marks a pixel that was not fitted. `frames` is a table of each
            plane's `image`, its `time`, and whether the source was `on`. `host` is the host's light in the
            light curve's units, on the reference frame's pixels, or None if no host was fitted.
        """
        from scenephot._results.files.scenes import read_scene

        self._check_measured(name)
        return read_scene(self.output / self.summary["targets"][name]["files"]["scene"])

    def _check_measured(self, name: str) -> None:
        if name in self.unmeasured:
            raise InputError(f"{name} was not measured: {self.unmeasured[name]}")
        if name not in self.lightcurves:
            raise InputError(unknown("target", name, self.lightcurves))

    def __repr__(self) -> str:
        from scenephot._results.words import run_in_words

        return "\n  ".join([f"<Result in {self.output}", *run_in_words(self.summary, self.nightly)]) + ">"


def load(folder: str | PathLike[str]) -> Result:
    """Open the output of a run, written by this release or an earlier one.

    Parameters
    ----------
    folder : path
        The folder that holds summary.json.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If a file is missing or damaged, or if a later release wrote the folder in a newer format.
    """
    folder = Path(folder).absolute()
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        if summary["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{folder} has format version {summary['format_version']}; upgrade scenephot to open it"
            )

        def curves(kind: str) -> dict[str, "Table"]:
            files = {name: target["files"].get(kind) for name, target in summary["targets"].items()}
            return {name: _read(folder / file) for name, file in files.items() if file}

        return Result(
            output=folder,
            lightcurves=curves("lightcurve"),
            nightly=curves("nightly"),
            off=curves("off"),
            frames=_read(folder / "frames.ecsv"),
            stars=_read(folder / "stars.ecsv"),
            summary=summary,
            injection=_read(folder / "injection.ecsv") if "injection" in summary else None,
            groups={name: _read(folder / one["file"]) for name, one in summary.get("groups", {}).items()},
            errors=curves("errors"),
        )
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder} is not a whole scenephot output: {error}") from error


def _read(path: Path) -> "Table":
    from astropy.table import Table

    table = Table.read(path, format="ascii.ecsv", encoding="utf-8")
    return table.filled("") if table.has_masked_values else table  # ECSV takes empty text for a missing value
