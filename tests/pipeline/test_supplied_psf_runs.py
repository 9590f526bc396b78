"""Runs with a supplied PSF: on cutouts that show no star, with a wrong PSF, and with files that change."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from scipy import ndimage

import fields
import scenephot
from scenephot._core.errors import InputError
from scenephot._stages.series import starless

FRAMES = 8


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    settings = {"fwhm": (1.2, 1.4), "star_magnitudes": (19.0, 20.5), "rotation": 90, "psf_files": True}
    return fields.make(
        tmp_path_factory.mktemp("space"), size=220, stars=8, galaxies=2, per_night=1, nights_on=5,
        nights_off=3,
        wcs_error=0, peak_magnitude=19.5, moving_stars=0, variable_stars=0, **settings,
    )  # fmt: skip


@pytest.fixture
def space(simulated, tmp_path):
    shutil.copytree(simulated.config.parent, tmp_path / "space")
    return replace(simulated, config=tmp_path / "space" / "config.yaml")


def psf_file(truth, number):
    return truth.config.parent / "psfs" / fields.image(truth, number).name


def calibrated_by_header(truth, half=None, unit=None, frames=range(FRAMES)):
    """The frames gain their true zero point, and are cut to `half` pixels about the target."""
    target = truth.targets["sn"]
    for number in frames:
        path = fields.image(truth, number)
        data, header = fits.getdata(path, header=True, memmap=False)
        if half:
            x, y = np.round(WCS(header, fix=False).all_world2pix(target.ra, target.dec, 0)).astype(int) - half
            data = data[y : y + 2 * half, x : x + 2 * half]
            header.update(CRPIX1=header["CRPIX1"] - x, CRPIX2=header["CRPIX2"] - y)
        zero_point = truth.frames[path.name].zero_point
        if unit:
            data = data * 10 ** (0.4 * (31.4 - zero_point))
            del header["GAIN"], header["SATURATE"]
        header.update({"BUNIT": unit} if unit else {"MAGZP": zero_point})
        fits.writeto(path, data, header, overwrite=True)


def assert_true_fluxes(result, truth):
    curve = result.lightcurves["sn"]
    true, weight = fields.true_flux(curve, truth), np.linalg.inv(curve["fluxcov"])
    miss = np.array(curve["flux"]) - true
    assert len(curve) == 5 and set(curve["zpsys"]) == {"ab"}
    assert miss @ weight @ miss < 20 and abs(true @ weight @ miss / (true @ weight @ true)) < 0.015


def warned(result, words):
    return [text for text in result.summary["warnings"] if words in text]


@pytest.mark.parametrize("unit", [None, "nJy"])
def test_cutouts_need_no_star(space, unit):
    calibrated_by_header(space, half=16, unit=unit)
    result = fields.run(space, "calibration=null", report=not unit)
    band = result.summary["bands"]["r"]
    assert (band["stars"], band["frames"], band["calibration"]["source"]) == (0, FRAMES, "header")
    assert band["calibration"]["zero_point_error"] is None
    assert_true_fluxes(result, space)
    assert warned(result, "the calibration is the header's") and not warned(result, "instrumental")
    assert len(scenephot.load(result.output).stars) == 0


@pytest.mark.parametrize(
    ("half", "pixels", "every"), [(16, 0.3, 1), (60, 4.0, 3)], ids=["on the host", "on a few objects"]
)
def test_frames_whose_wcs_is_off_are_registered(space, half, pixels, every, monkeypatch):
    monkeypatch.setattr(starless, "MANY_STARS", 99)
    calibrated_by_header(space, half=half)
    true = fields.run(space, "calibration=null").lightcurves["sn"]
    rng = np.random.default_rng(0)
    for number in range(0, FRAMES, every):
        x, y = rng.normal(0, pixels, 2)
        with fields.editing(space, number) as frame:
            frame.header.update(CRPIX1=frame.header["CRPIX1"] + x, CRPIX2=frame.header["CRPIX2"] + y)
    result = fields.run(space, "calibration=null")
    assert result.summary["bands"]["r"]["stars"] == 0 and result.frames["used"].all()
    assert (np.abs(result.lightcurves["sn"]["flux"] - true["flux"]) < 0.7 * true["fluxerr"]).all()
    assert (Table.read(result.output / "errors" / "sn.ecsv")["registration"] > 0).all()


def test_a_psf_of_unknown_share_is_warned_of_until_one_is_stated(space):
    calibrated_by_header(space, half=16)
    plain = fields.run(space, "calibration=null")
    stated = fields.run(space, "calibration=null", "psf.encircled_energy=[50, 0.8]")
    assert warned(plain, "unknown how much") and not warned(stated, "unknown how much")
    np.testing.assert_allclose(
        stated.lightcurves["sn"]["flux"], plain.lightcurves["sn"]["flux"] / 0.8, rtol=2e-3
    )


CHROMATIC = """
import numpy as np
from scipy import ndimage
from scenephot.plugin import hookimpl
from scenephot_plugins.psf import Supplied

class Chromatic(Supplied):
    "The file's PSF is that of a source with f_ν ∝ λ⁻², and a redder source's is wider."
    name = "chromatic"

    def fit(self, stars):
        true = super().fit(stars)
        sigma = 0.2 * true["oversample"]
        wider = ndimage.gaussian_filter(true["splines"], (0, sigma, sigma)) - true["splines"]
        planes = np.linspace(9500, 11500, 5)
        return true | {"splines": true["splines"] + 2 * wider, "by_index": wider, "wavelengths": planes}

@hookimpl
def scenephot_psf_models():
    return [Chromatic]
"""


def test_the_psf_follows_a_colour_or_spectra_with_no_catalog(space):
    calibrated_by_header(space, half=16)
    folder = space.config.parent
    (folder / "chromatic.py").write_text(CHROMATIC, encoding="utf-8")
    rows = [f"{mjd},{um},{um**-4}" for mjd in (60000, 61000) for um in np.linspace(0.8, 1.3, 60)]
    (folder / "spectra.csv").write_text("\n".join(["mjd,wavelength [um],flux", *rows]))
    (folder / "short.csv").write_text("\n".join(["mjd,wavelength,flux", *rows]))
    true = fields.run(space, "calibration=null").lightcurves["sn"]["flux"]

    def measured(color):
        changes = "plugins=[chromatic.py]", "psf.name=chromatic", f"targets.0.color={color}"
        result = fields.run(space, "calibration=null", *changes)
        assert not warned(result, "catalog colour") and bool(warned(result, "spectra")) == (
            color == "short.csv"
        )
        return np.median(result.lightcurves["sn"]["flux"] / true)

    assert measured(-2 * np.log10(1293.6 / 1059.5) / 0.4) == pytest.approx(1, abs=0.003)
    assert measured("spectra.csv") == pytest.approx(1, abs=0.005)
    assert measured("short.csv") > 1.05


def test_cutouts_of_which_only_some_show_a_star_are_all_used(space):
    calibrated_by_header(space, half=34, frames=range(0, FRAMES, 2))
    calibrated_by_header(space, half=16, frames=range(1, FRAMES, 2))
    result = fields.run(space)
    assert (
        result.frames["used"].all() and max(result.frames["stars"]) >= 2 and min(result.frames["stars"]) == 0
    )
    assert_true_fluxes(result, space)


def test_stars_tie_the_frames_where_there_are_enough_and_the_header_gives_the_level(space):
    calibrated_by_header(space)
    with fields.editing(space, 4) as frame:
        frame.header["MAGZP"] += 0.5
    result = fields.run(space, "calibration=null")
    band = result.summary["bands"]["r"]
    assert band["stars"] > 3 and band["calibration"]["source"] == "header"
    assert_true_fluxes(result, space)


def test_cutouts_with_no_star_and_no_zero_point_say_what_they_lack(space):
    calibrated_by_header(space, half=16)
    for number in range(FRAMES):
        fits.delval(fields.image(space, number), "MAGZP")
    with pytest.raises(InputError, match="zero point"):
        fields.run(space, "calibration=null")


@pytest.mark.parametrize("fault", ["blurred", "oversampling"])
def test_the_stars_report_a_poor_psf(space, fault):
    for number in range(FRAMES):
        with fits.open(psf_file(space, number), mode="update") as (file,):
            if fault == "blurred":
                file.data = ndimage.gaussian_filter(file.data, 0.25 * file.header["OVERSAMP"])
            else:
                file.header["OVERSAMP"] *= 0.7
    assert warned(fields.run(space), f"the supplied PSF fits the stars poorly on {FRAMES} of")


def test_a_missing_psf_costs_its_frame_and_a_changed_one_is_read_again(space):
    psf_file(space, 3).rename(kept := space.config.parent / "kept.fits")
    first = fields.run(space)
    assert "PSF file" in fields.frame_row(first, 3)["reason"] and first.frames["used"].sum() == FRAMES - 1
    assert not warned(first, "supplied PSF")
    kept.rename(psf_file(space, 3))
    with fits.open(psf_file(space, 5), mode="update") as (file,):
        file.data = ndimage.gaussian_filter(file.data, 0.25 * file.header["OVERSAMP"])
    second = fields.run(space)
    assert second.frames["used"].all() and second.summary["frames"]["from_cache"] == FRAMES - 2
    assert warned(second, "poorly on 1 of 8 frames, worst on sim0005.fits")


def test_the_errors_of_drizzled_frames_allow_for_their_correlated_noise(tmp_path):
    """Drizzling onto pixels of half the size spreads each count as this kernel does."""
    faint = {"targets": 8, "peak_magnitude": 22.5, "host_magnitude": None, "nights_on": 6, "nights_off": 0}
    truth = fields.make(tmp_path, psf_files=True, fwhm=(3.0, 3.5), **faint)
    kernel = np.outer([1, 2, 1], [1, 2, 1]) / 16
    for number in range(12):
        with fields.editing(truth, number) as frame, fits.open(psf_file(truth, number), mode="update") as psf:
            frame.data = ndimage.convolve(frame.data - np.median(frame.data), kernel).astype("f4")
            frame.header["NDRIZIM"] = 4
            step = psf[0].header.get("OVERSAMP", 1)
            finely = np.zeros((2 * step + 1,) * 2)
            finely[::step, ::step] = kernel
            psf[0].data = ndimage.convolve(psf[0].data, finely)
    result = fields.run(truth)
    assert fields.agreement(result, truth)[2] == pytest.approx(1, abs=0.35)
    assert warned(result, "the single exposures would give a better result")
