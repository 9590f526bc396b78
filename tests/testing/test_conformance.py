"""The built-ins pass the checks for plugins, and faulty components fail them."""

import numpy as np
import pytest
from astropy.io import fits

import wrong_plugins as wrong
from fields import run
from fits_files import USUAL, write
from scenephot import load_component, testing
from scenephot._core.hooks import KINDS
from scenephot._core.registry import Registry
from scenephot._testing.simulator.gaussians import Gaussians, draw
from scenephot._testing.simulator.render import PSF_SHARES, PSF_SIGMAS

BUILT_INS = [
    (kind, name)
    for kind in KINDS
    for name, offer in Registry().offered(kind).items()
    if offer.__module__.startswith("scenephot_plugins")
]
SIGNATURES = {
    "generic": {},
    "ztf": {"INSTRUME": "ZTF/MOSAIC"},
    "megacam": {"INSTRUME": "MegaPrime", "DETECTOR": "MegaCam"},
    "decam": {"INSTRUME": "DECam"},
    "noirlab": {"INSTRUME": "90prime", "PLVER": "V4.0"},
    "lco": {"ORIGIN": "LCOGT"},
    "panstarrs": {"FPA.TELESCOPE": "PS1", "FPA.INSTRUMENT": "gpc1", "FPA.FILTER": "r.00000"},
    "rubin": {"INSTRUME": "HSC", "MP_BAD": 0, "AR_HDU": 5, "MJD-BEG": 60000.123},
    "sdss": {"ORIGIN": "SDSS", "TAI": 4.5e9 + 1234.5},
    "ultraspec": {"INSTRUME": "ULTRASPEC", "MJDUTC": 60000.123},
    "wfc3": {"TELESCOP": "HST", "INSTRUME": "WFC3", "EXPSTART": 60000.123},
    "acs": {"TELESCOP": "HST", "INSTRUME": "ACS", "EXPSTART": 60000.123},
    "nircam": {"INSTRUME": "NIRCAM", "MJD-AVG": 60000.123},
    "roman": {"TELESCOP": "Roman"},
}


def true_psf(folder, fwhm=3.5):
    """Of the stars on which `check_psf` tries a model."""
    covariance = (fwhm * PSF_SIGMAS[:, None, None]) ** 2 * np.eye(2)
    fits.writeto(folder / "psf.fits", draw(Gaussians(PSF_SHARES, np.full((3, 2), 30.0), covariance), 61))
    return folder / "psf.fits"


def check(component, tmp_path):
    cards = USUAL | SIGNATURES.get(component.name, {})
    files = [write(tmp_path / "frame.fits", cards=cards)] if component.kind == "instrument" else []
    getattr(testing, f"check_{component.kind}")(component, *files)


@pytest.mark.parametrize(("kind", "name"), BUILT_INS)
def test_built_ins_conform(kind, name, tmp_path):
    required = {"supplied": {"file": str(true_psf(tmp_path))}, "cone_search": {"url": "http://127.0.0.1/"}}
    required |= {
        "aavso": {"observer_code": "TST01", "chart": "X123"},
        "tns": {"reporter": "Our team", "group_id": 0, "instrument_id": 0, "archival_remarks": "Not in PS1"},
        "skyportal": {"filters": {"g": "sdssg", "r": "sdssr"}},
    }
    check(load_component(kind, name, **required.get(name, {})), tmp_path)


def test_a_solver_that_fits_no_position_conforms():
    testing.check_solver(wrong.Fixed())


def test_the_psf_conforms_when_undersampled():
    testing.check_psf(load_component("psf", "moffat_residual"), fwhm=1.6)


@pytest.mark.parametrize(
    ("component", "message"),
    [
        (wrong.Heavy, "not normalised"),
        (wrong.Backwards, "gradient"),
        (wrong.OneWay, "does not invert"),
        (wrong.Unweighted, "weights"),
        (wrong.HostBiased, "biased"),
        (wrong.GroupBiased, "biased for blended sources"),
        (wrong.Overconfident, "dishonest"),
        (wrong.Shifting, "moves the zero point"),
        (wrong.Contrary, "has an `at`"),
        (wrong.Flat, "patterns of shape"),
        (wrong.Relative, "depend on the others"),
        (wrong.Constant, "same for every source"),
        (wrong.Greedy, "empty header"),
        (wrong.Levelling, "window"),
        (wrong.Mute, "same file"),
    ],
)
def test_a_fault_is_caught(component, message, tmp_path):
    with pytest.raises(AssertionError, match=message):
        check(component(), tmp_path)


def test_a_local_class_cannot_reach_a_worker():
    class Local(wrong.Shifting):
        pass

    with pytest.raises(AssertionError, match="cannot reach a worker"):
        testing.check_portable(Local())


def test_an_exception_in_a_solver_names_it(field):
    reason = run(field, "plugins=[wrong_plugins]", "solver=crashing").unmeasured["sn"]
    assert "'crashing' (wrong_plugins) raised ZeroDivisionError" in reason
