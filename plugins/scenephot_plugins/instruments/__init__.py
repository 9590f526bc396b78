"""The built-in instruments."""

from scenephot.plugin import Instrument, hookimpl
from scenephot_plugins.instruments.decam import DECam
from scenephot_plugins.instruments.generic import Generic
from scenephot_plugins.instruments.hubble import ACS, WFC3
from scenephot_plugins.instruments.lco import LCO
from scenephot_plugins.instruments.megacam import MegaCam
from scenephot_plugins.instruments.noirlab import NOIRLab
from scenephot_plugins.instruments.panstarrs import PanSTARRS
from scenephot_plugins.instruments.roman import Roman
from scenephot_plugins.instruments.rubin import Rubin
from scenephot_plugins.instruments.sdss import SDSS
from scenephot_plugins.instruments.ultraspec import ULTRASPEC
from scenephot_plugins.instruments.webb import NIRCam
from scenephot_plugins.instruments.ztf import ZTF


@hookimpl
def scenephot_instruments() -> list[type[Instrument]]:
    return [
        Generic,
        MegaCam,
        DECam,
        NOIRLab,
        ZTF,
        LCO,
        PanSTARRS,
        Rubin,
        SDSS,
        ULTRASPEC,
        WFC3,
        ACS,
        NIRCam,
        Roman,
    ]
