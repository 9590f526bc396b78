"""Every name of a band that scenephot writes or offers is one that sncosmo knows."""

import re

import yaml
from astropy.io import fits
from sncosmo.bandpasses import _BANDPASS_INTERPOLATORS, _BANDPASSES

from command import scenephot
from fields import editing
from scenephot._core.registry import Registry
from scenephot._inputs.sncosmo_names import SURVEY_NAMES, USUAL_NAMES, likeliest_name
from scenephot.plugin import Header
from scenephot_plugins.instruments.megacam import _SNLS_FILTERS

REGISTRY = {
    one["name"] for kind in (_BANDPASSES, _BANDPASS_INTERPOLATORS) for one in kind.get_loaders_metadata()
}
BANDS = [*"ugrizywUBVRIYJHK", "Ks", "r2", "i2"]
CARDS = [{"INSTRUME": "HSC"}, {"INSTRUME": "LSSTCam"}, *({"FILTER": name} for name in _SNLS_FILTERS)]


def test_every_name_is_in_the_registry():
    names = {*USUAL_NAMES.values(), *(name for survey in SURVEY_NAMES.values() for name in survey.values())}
    for offer in Registry().offered("instrument").values():
        names |= set(offer.sncosmo_bands.values())
        for cards in CARDS:
            names |= {offer().sncosmo_band(Header(fits.Header(cards).tostring()), band) for band in BANDS}
    assert {"desy", "hsc::r2", "lssty", "megacam6::z"} < names
    assert not names - REGISTRY - {None}


def test_the_likeliest_name_follows_the_survey_in_a_filters_name():
    spellings = {"SDSS-G": "g", "PS1-z": "z", "zr": "r", "Bessell-V": "V", "clear": "clear"}
    assert [likeliest_name(*pair) for pair in spellings.items()] == [
        "sdssg",
        "ps1::z",
        "ztfr",
        "bessellv",
        None,
    ]


def test_the_line_that_is_offered_mends_a_filter_without_a_name(field):
    for number in range(12):
        with editing(field, number) as hdu:
            hdu.header["FILTER"] = "SDSS-R"
    (line,) = re.findall(r"`(bands: .*)`", scenephot("check", field.config).stdout)
    assert yaml.safe_load(line) == {"bands": {"SDSS-R": {"sncosmo": "sdssr"}}}
    field.config.write_text(f"{field.config.read_text()}{line}\n")
    done = scenephot("check", field.config)
    assert done.code == 0 and "sncosmo" not in done.stdout
