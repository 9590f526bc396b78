"""The interface of exporter plugins."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from scenephot._core.component import Component
from scenephot._core.errors import Unusable

if TYPE_CHECKING:
    from astropy.table import Table


@dataclass(frozen=True)
class LightCurve:
    """One target's result, as an exporter receives it.

    Attributes
    ----------
    name : str
        The target's name, which may hold any character.
    ra, dec : float
        Its fitted position, in degrees.
    redshift : float or None
        Heliocentric, if the config gives one.
    exposures : astropy.table.Table
        A row per exposure, as in lightcurves/<name>.ecsv. All exporters share it: do not change it.
    nightly : astropy.table.Table
        A row per night and band, as in lightcurves/<name>.nightly.ecsv.
    short_bands : dict
        The plain filter name for each value of the column `band`, as in {"ztfr": "r"}.
    mwebv : float or None
        The Milky Way's E(B−V) toward the target in magnitudes, if the config gives it.
    off : astropy.table.Table or None
        The fluxes and upper limits outside the window, as in lightcurves/<name>.off.ecsv,
        if they were measured.
    """

    name: str
    ra: float
    dec: float
    redshift: float | None
    exposures: "Table"
    nightly: "Table"
    short_bands: dict[str, str]
    mwebv: float | None = None
    off: "Table | None" = None


class Exporter(Component):
    """Writes a light curve in another format, as exports/<name><suffix>.

    Attributes
    ----------
    suffix : str
        The end of the file's name, such as ".csv". Set it on the class.
    """

    kind: ClassVar[str] = "exporter"
    suffix: ClassVar[str]

    @abstractmethod
    def write(self, curve: LightCurve, path: Path) -> None:
        """Write one light curve.

        Parameters
        ----------
        curve : LightCurve
        path : pathlib.Path
            The file to create. It moves into the output folder once it is whole.

        Raises
        ------
        Unusable
            To skip this curve. The user is shown the message as a warning.
        """

    def foresee(self, target: Mapping[str, Any]) -> list[str]:
        """Say what the export of a target will lack, before anything is measured.

        `scenephot check` shows the answer, and so does a run that writes the file.

        Parameters
        ----------
        target : mapping
            The target's keys as in the config, such as `name` and `redshift`; None where one is not set.

        Returns
        -------
        list of str
            Warnings for the user; by default, none. One that several targets share is shown once.
        """
        return []


class DataSetExporter(Exporter):
    """Writes all the light curves of a run together, in files of its own naming under exports/."""

    suffix: ClassVar[str] = ""

    @abstractmethod
    def write_all(self, curves: Sequence[LightCurve], folder: Path) -> dict[str, str]:
        """Write the data set.

        Parameters
        ----------
        curves : sequence of LightCurve
            One or more, in the order of the config's targets.
        folder : pathlib.Path
            An empty folder. The files written in it move into exports/ once all are whole.

        Returns
        -------
        dict
            Why some curves were left out, by their names. The user is shown these as warnings.

        Raises
        ------
        Unusable
            If nothing can be written. The user is shown the message as a warning.
        """

    def write(self, curve: LightCurve, path: Path) -> None:
        """Write a data set of one light curve.

        Parameters
        ----------
        curve : LightCurve
        path : pathlib.Path
            The folder to write it in.
        """
        path.mkdir(exist_ok=True)
        if left_out := self.write_all([curve], path):
            raise Unusable(left_out[curve.name])
