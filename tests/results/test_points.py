"""What stands beside each point: the conditions of its frame, and upper limits."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table

from fields import editing, image, run
from fits_files import USUAL, write
from scenephot import load_component
from scenephot._inputs.airmass import airmass
from scenephot._inputs.fits.describe import describe_file
from scenephot._inputs.tables.images import ImageEntry
from scenephot._results.tables.limits import last_limit


def test_each_point_has_its_airmass_exposure_time_and_seeing(measured):
    truth, result = measured
    curve = result.lightcurves["sn"]
    frames = [truth.frames[name.rpartition("/")[2]] for name in curve["image"]]
    assert np.ptp(curve["airmass"]) > 0.1 and set(curve["exptime"]) == {300}
    assert list(curve["airmass"]) == pytest.approx([frame.airmass for frame in frames], rel=0.012)
    assert list(curve["fwhm"]) == pytest.approx([0.2 * frame.fwhm for frame in frames], rel=0.15)


def test_a_night_sums_its_exposure_times(measured):
    curve, nightly = measured[1].lightcurves["sn"], measured[1].nightly["sn"]
    assert set(nightly["exptime"]) == {600} and nightly["airmass"][0] == pytest.approx(
        curve["airmass"][:2].mean()
    )


def test_the_airmass_is_astropys_or_else_the_headers(tmp_path):
    from astropy.coordinates import AltAz, EarthLocation, SkyCoord
    from astropy.time import Time
    from astropy.utils import iers

    path = write(tmp_path / "frame.fits", cards=USUAL | {"AIRMASS": 1.9})
    (frame,) = describe_file(ImageEntry(path, mjd=58000.3), lambda _: load_component("instrument", "generic"))
    site = AltAz(obstime=Time(frame.mjd, format="mjd"), location=EarthLocation.from_geodetic(-70.8, -30.2))
    with iers.conf.set_temp("auto_download", False):
        expected = SkyCoord(70, -10, unit="deg").transform_to(site).secz.value
    assert airmass(replace(frame, site=(-70.8, -30.2)), 70, -10) == pytest.approx(expected, rel=0.003)
    assert airmass(replace(frame, site=None), 70, -10) == 1.9
    assert airmass(replace(frame, site=(110.0, 30.0)), 70, -10) == 1.9  # there it is under the horizon
    assert np.isnan(airmass(replace(frame, template=True), 70, -10))


def test_frames_outside_the_window_give_limits_unless_they_are_templates(field):
    with editing(field, 0) as hdu:
        del hdu.header["MJD-OBS"]
    result = run(field, "photometry.measure_off=true", f"templates={image(field, 0)}")
    off, curve = result.off["sn"], result.nightly["sn"]
    is_template = off["image"] == str(image(field, 0))
    assert is_template.sum() == 1 and np.isnan(off["mag_limit"][is_template]).all()
    others = off[~is_template]
    np.testing.assert_allclose(others["mag_limit"], 25 - 2.5 * np.log10(3 * others["fluxerr"]))
    assert list(last_limit(curve, off)["image"]) == [str(image(field, 1))]
    assert last_limit(Table({"time": curve["time"][:1], "mag": [np.nan]}), off) is None
