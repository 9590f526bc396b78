"""The built-in readers."""

from scenephot.plugin import Reader, hookimpl
from scenephot_plugins.readers.alerts import AlertPackets
from scenephot_plugins.readers.fits import Fits
from scenephot_plugins.readers.roman import RomanLevel2


@hookimpl
def scenephot_readers() -> list[type[Reader]]:
    return [Fits, AlertPackets, RomanLevel2]
