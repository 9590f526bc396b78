"""The surveys: their tables, their columns, and the cuts that leave good stars."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from scenephot.plugin import Array, SkyRegion
from scenephot_plugins.catalogs.tap import Reply, Survey
from scenephot_plugins.catalogs.transformations import FROM_PAN_STARRS, FROM_SLOAN

Columns = Mapping[str, tuple[str, ...]]
VIZIER = "https://tapvizier.cds.unistra.fr/TAPVizieR/tap"
MAG_PER_FRACTION = 2.5 / np.log(10)


class PanStarrs(Survey):
    """Pan-STARRS1 DR2, from MAST: grizy from 14 to about 21 mag north of −30°, and BVRI from those."""

    name = "ps1"
    title = "Pan-STARRS1 DR2"
    declinations = (-30.0, 90.0)
    widest = 0.25
    bright_limit = 14.0
    table = "ps1_dr2.mean_object"
    position = ("raMean", "decMean")
    magnitudes: ClassVar[Columns] = {
        b: (f"{b}MeanPSFMag", f"{b}MeanPSFMagErr", f"{b}QfPerfect") for b in "grizy"
    }
    other_columns = ("rMeanKronMag", "iMeanKronMag")
    condition = "nDetections >= 5 AND rMeanPSFMag > 0 AND rMeanPSFMag < 21.5"
    brightness = "rMeanPSFMag"
    transformations = FROM_PAN_STARRS
    MOST_KRON_EXCESS: ClassVar[float] = 0.05  # mag; a galaxy has more light than its PSF magnitude counts
    LEAST_UNMASKED: ClassVar[float] = 0.85  # of the PSF's weight, on the best exposure

    url: str = "https://mast.stsci.edu/vo-tap/api/v0.1/ps1_dr2"

    def adql(self, region: SkyRegion) -> str:
        """MAST's older and far slower service, at an address with ps1dr2, has another name for the table."""
        query = super().adql(region)
        return query.replace(self.table, "dbo.MeanObjectView") if "ps1dr2" in self.url else query

    def is_star(self, reply: Reply) -> Array:
        in_i, in_r = (reply[f"{band}MeanPSFMag"] - reply[f"{band}MeanKronMag"] for band in "ir")
        return np.asarray(np.where(np.isfinite(in_i), in_i, in_r) < self.MOST_KRON_EXCESS)

    def is_good(self, reply: Reply, band: str) -> Array:
        return reply[f"{band}QfPerfect"] > self.LEAST_UNMASKED


_SYNTHETIC = {
    **{band: f"s.{band.lower()}_jkc" for band in "UBVRI"},
    **{band: f"s.{band}_sdss" for band in "ugriz"},
    "y": "s.y_ps1",
}
_MEASURED = {band: f"g.phot_{band.lower()}_mean" for band in ("G", "BP", "RP")}


class Gaia(Survey):
    """Gaia DR3, from ESA: G, BP and RP everywhere, and UBVRI and ugrizy of its brighter stars."""

    name = "gaia"
    version = "2"
    title = "Gaia DR3 with its synthetic photometry"
    bright_limit = 6.0
    table = (
        "gaiadr3.gaia_source AS g "
        "LEFT OUTER JOIN gaiadr3.synthetic_photometry_gspc AS s ON s.source_id = g.source_id"
    )
    position = ("g.ra", "g.dec")
    magnitudes: ClassVar[Columns] = {
        **{b: (f"{c}_mag", f"{c}_flux_error", f"{c}_flux", f"{c}_flag") for b, c in _SYNTHETIC.items()},
        **{b: (f"{c}_mag", f"{c}_flux_error", f"{c}_flux") for b, c in _MEASURED.items()},
    }
    other_columns = (
        *("g.pmra", "g.pmdec", "g.ref_epoch"),
        *("g.phot_variable_flag", "g.classprob_dsc_combmod_galaxy", "s.c_star"),
    )
    condition = "g.phot_g_mean_mag + 0 < 20.5"  # the sum keeps the database on its index of positions
    brightness = "g.phot_g_mean_mag"
    MOST_FLUX_EXCESS: ClassVar[float] = 0.1  # C*, by which a neighbour or a galaxy brightens the spectra
    LIKELY: ClassVar[float] = 0.5
    # The table's y lacks the offset that mends the spectra's background, as Gaia's known issues say.
    Y_OFFSET: ClassVar[float] = 1.03104e-31  # W/m²/Hz: the fluxBias of GaiaXPy's standardised Pan-STARRS y
    Y_ZERO_POINT: ClassVar[float] = -56.0933  # the magnitude of 1 W/m²/Hz there

    url: str = "https://gea.esac.esa.int/tap-server/tap"

    def is_star(self, reply: Reply) -> Array:
        galaxy = reply["classprob_dsc_combmod_galaxy"] > self.LIKELY
        return np.asarray(~galaxy & (reply.text("phot_variable_flag") != "VARIABLE"))

    def is_good(self, reply: Reply, band: str) -> Array | bool:
        """A flag of 1 says that the star lies where the synthetic band was validated."""
        if band in _MEASURED:
            return True
        pure = np.abs(reply["c_star"]) < self.MOST_FLUX_EXCESS
        return np.asarray(pure & (reply[f"{_SYNTHETIC[band]}_flag"] == 1))

    def magnitude(self, reply: Reply, band: str) -> Array:
        listed = super().magnitude(reply, band)
        if band != "y":
            return listed
        flux = 10 ** (-0.4 * (listed - self.Y_ZERO_POINT))
        return np.asarray(listed - 2.5 * np.log10(1 + self.Y_OFFSET / flux))

    def error(self, reply: Reply, band: str) -> Array:
        _, flux_error, flux, *_ = self.magnitudes[band]
        return np.asarray(
            MAG_PER_FRACTION * reply[flux_error] / np.where(reply[flux] > 0, reply[flux], np.nan)
        )

    def motion(self, reply: Reply) -> dict[str, Array]:
        return {"pmra": reply["pmra"], "pmdec": reply["pmdec"], "epoch": reply["ref_epoch"]}


class Refcat2(Survey):
    """ATLAS Refcat2, from VizieR: Pan-STARRS griz everywhere to 19 mag, BVRI from those, and 2MASS JHK."""

    name = "refcat2"
    title = "ATLAS Refcat2"
    bright_limit = 9.0
    table = '"J/ApJ/867/105/refcat2"'
    position = ("RA_ICRS", "DE_ICRS")
    magnitudes: ClassVar[Columns] = {band: (f'"{band}mag"', f'"e_{band}mag"') for band in "grizJHK"}
    other_columns = ('"pmRA"', '"pmDE"', "dupvar")
    condition = '"rmag" < 19.5'
    brightness = '"rmag"'
    transformations = FROM_PAN_STARRS
    EPOCH: ClassVar[float] = 2015.5  # that of Gaia DR2, whose positions these are

    url: str = VIZIER

    def is_star(self, reply: Reply) -> Array:
        """Gaia gives a galaxy no proper motion. The lowest bit of `dupvar` marks a variable."""
        moves = np.hypot(reply["pmRA"], reply["pmDE"]) > 0
        return np.asarray(moves & (reply["dupvar"] % 2 != 1))

    def motion(self, reply: Reply) -> dict[str, Array]:
        return {
            "pmra": reply["pmRA"],
            "pmdec": reply["pmDE"],
            "epoch": np.full(len(reply["pmRA"]), self.EPOCH),
        }


class SkyMapper(Survey):
    """SkyMapper DR4, from its own archive: uvgriz from 10 to about 20 mag, south of +16°."""

    name = "skymapper"
    title = "SkyMapper DR4"
    declinations = (-90.0, 16.0)
    bright_limit = 10.0
    table = "dr4.master"
    position = ("raj2000", "dej2000")
    magnitudes: ClassVar[Columns] = {b: (f"{b}_psf", f"e_{b}_psf", f"{b}_flags") for b in "uvgriz"}
    other_columns = ("class_star",)
    condition = "r_psf < 20.5"
    brightness = "r_psf"
    LEAST_STELLARITY: ClassVar[float] = 0.9
    SATURATED: ClassVar[int] = 4  # SExtractor's flags under this only say that there is a neighbour

    url: str = "https://api.skymapper.nci.org.au/public/tap"

    def is_star(self, reply: Reply) -> Array:
        return reply["class_star"] > self.LEAST_STELLARITY

    def is_good(self, reply: Reply, band: str) -> Array:
        return reply[f"{band}_flags"] < self.SATURATED


class Apass(Survey):
    """APASS DR9, from VizieR: B, V and gri everywhere from 10 to about 17 mag, and R and I from those."""

    name = "apass"
    title = "APASS DR9"
    bright_limit = 10.0
    table = '"II/336/apass9"'
    position = ("RAJ2000", "DEJ2000")
    magnitudes: ClassVar[Columns] = {
        **{band: (f'"{band}mag"', f'"e_{band}mag"') for band in "BV"},
        **{band: (f'"{band}\'mag"', f'"e_{band}\'mag"') for band in "gri"},
    }
    condition = '"Vmag" < 17'
    brightness = '"Vmag"'
    transformations = FROM_SLOAN

    url: str = VIZIER

    def is_star(self, reply: Reply) -> Array:
        """APASS measures no shapes. Its galaxies fall out later, as only the frames' stars are matched."""
        return np.isfinite(reply["RAJ2000"])
