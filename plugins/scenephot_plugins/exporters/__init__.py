"""Built-in exporters."""

from scenephot.plugin import Exporter, hookimpl
from scenephot_plugins.exporters.aastex import Aastex
from scenephot_plugins.exporters.aavso import Aavso
from scenephot_plugins.exporters.skyportal import SkyPortal
from scenephot_plugins.exporters.snana import Snana
from scenephot_plugins.exporters.snana_fits import SnanaFits
from scenephot_plugins.exporters.tables import Csv, Fits
from scenephot_plugins.exporters.tns import Tns


@hookimpl
def scenephot_exporters() -> list[type[Exporter]]:
    return [Snana, SnanaFits, Csv, Fits, Aastex, Aavso, Tns, SkyPortal]
