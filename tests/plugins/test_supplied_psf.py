"""Each format of a supplied PSF draws what its own library, or the analytic truth, does."""

import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from scipy.special import erf

from scenephot._config.components import build_components
from scenephot._config.loader import load_config
from scenephot._conventions.header import Header
from scenephot._core.errors import Unusable
from scenephot_plugins.psf import Supplied

REAL = Path(__file__).parents[3] / "shared" / "data" / "space"
needs_real_files = pytest.mark.skipif(not REAL.is_dir(), reason="the real files are not at hand")
AT = np.array([[30.3, 170.8], [150.0, 20.45], [-5.2, 250.0]])
DX, DY = (np.round(AT[:, i, None]) + np.arange(-n, n + 1) - AT[:, i, None] for i, n in enumerate((5, 4)))


def in_pixel(offset, sigma, width=1.0):
    """The share of a Gaussian's light in a strip of this width."""
    edges = [(offset + side * width / 2) / (sigma * np.sqrt(2)) for side in (1, -1)]
    return (erf(edges[0]) - erf(edges[1])) / 2


def sampled(size, oversample, sigma=(0.45, 0.6), width=1.0):
    offsets = (np.arange(size) - (size - 1) / 2) / oversample
    return np.outer(in_pixel(offsets, sigma[1], width), in_pixel(offsets, sigma[0], width))


TRUTH = in_pixel(DY, 0.6)[:, :, None] * in_pixel(DX, 0.45)[:, None]


def drawn(path, hdu=0, cards="", **options):
    model = Supplied(file=str(path), **options).for_frame(Path("frame.fits"), hdu, Header(cards))
    return model.draw(model.fit(None), AT, DX, DY)


def written(path, data, **cards):
    fits.writeto(path, data, fits.Header(cards), overwrite=True)
    return path


@pytest.mark.parametrize(("size", "oversample"), [(61, 4), (60, 4), (75, 5), (601, 4)])
def test_a_plain_image_is_centred_and_normalised(tmp_path, size, oversample):
    path = written(tmp_path / "a.fits", 7 * sampled(size, oversample), OVERSAMP=oversample)
    np.testing.assert_allclose(drawn(path), TRUTH, atol=2e-4)
    np.testing.assert_allclose(
        drawn(written(path, fits.getdata(path)), oversample=oversample), TRUTH, atol=2e-4
    )


def test_the_gradient_is_that_of_the_drawing(tmp_path):
    model = Supplied(file=str(written(tmp_path / "a.fits", sampled(61, 4), OVERSAMP=4)))
    parameters = model.fit(None)
    numerical = super(Supplied, model).gradient(parameters, AT, DX, DY)
    np.testing.assert_allclose(model.gradient(parameters, AT, DX, DY), numerical, atol=2e-4)
    assert not model.draw(parameters, AT, DX + 500, DY).any()
    assert model.draw(parameters, AT[:0], DX[:0], DY[:0]).shape == (0, 9, 11)


@pytest.mark.parametrize("oversample", [3, 4])
def test_stpsf_gains_the_pixel_and_keeps_its_lost_light(tmp_path, oversample):
    cards = fits.Header({"OVERSAMP": 2, "DET_SAMP": oversample})
    ideal, blurred = (
        0.96 * sampled(15 * oversample, oversample, sigma, 1 / oversample)
        for sigma in ((0.3, 0.3), (0.45, 0.6))
    )
    hdus = [fits.PrimaryHDU(ideal, cards), fits.ImageHDU(blurred, cards, name="OVERDIST")]
    hdus[0].name = "OVERSAMP"
    fits.HDUList(hdus).writeto(tmp_path / "a.fits")
    np.testing.assert_allclose(drawn(tmp_path / "a.fits"), 0.96 * TRUTH, atol=6e-4)


@pytest.mark.parametrize("kind", ["stpsf", "stdpsf"])
def test_grids_are_drawn_as_photutils_draws_them(tmp_path, kind):
    psf = pytest.importorskip("photutils.psf")
    from astropy.nddata import NDData

    places = [(x, y) for y in (0, 90, 200) for x in (10, 180)]
    images = np.array([0.98 * sampled(61, 4, (0.5 + x / 900, 0.6 + y / 700)) for x, y in places])
    if kind == "stpsf":
        cards = {f"DET_YX{n}": str((float(y), float(x))) for n, (x, y) in enumerate(places[::-1])}
        path = written(tmp_path / "a.fits", images[::-1], OVERSAMP=4, **cards)
        theirs = psf.GriddedPSFModel(NDData(images, meta={"grid_xypos": places, "oversampling": 4}))
    else:
        cards = {"IPSFX01": 11, "IPSFX02": 181, "IPSFX03": 9999, "JPSFY01": 1, "JPSFY02": 91, "JPSFY03": 201}
        path = written(tmp_path / "a.fits", images, NXPSFS=2, NYPSFS=3, **cards)
        theirs = psf.GriddedPSFModel.read(str(path), format="stdpsf")
    for ours, (x, y), dx, dy in zip(drawn(path), AT, DX, DY, strict=True):
        np.testing.assert_allclose(ours, theirs.evaluate(*np.meshgrid(x + dx, y + dy), 1, x, y), atol=1e-5)


def cards_of(**cards):
    return fits.Header(cards).tostring()


def fitted(path, cards="", **options):
    model = Supplied(file=str(path), **options).for_frame(Path("frame.fits"), 0, Header(cards))
    return model, model.fit(None)


def light_within(radius, path, cards="", **options):
    """At four samples a pixel."""
    model, parameters = fitted(path, cards, **options)
    offsets = np.arange(-50, 51)[None] / 4
    image = model.draw(parameters, np.array([[506.0, 506.0]]), offsets, offsets)[0]
    return image[np.hypot(offsets, offsets.T) <= radius].sum() / 16


def stpsf_grid(path, version):
    """Its cards run along y first, as STPSF's do."""
    places = [(x, y) for x in (0, 100, 200) for y in (0, 100, 200)]
    stored = places if version < "1.3" else sorted(places, key=lambda place: place[::-1])
    images = np.array([0.98 * sampled(61, 4, (0.5 + x / 900, 0.6 + y / 700)) for x, y in stored])
    cards = {f"DET_YX{n}": str((float(y), float(x))) for n, (x, y) in enumerate(places)}
    return written(path, images, OVERSAMP=4, VERSION=version, **cards)


@pytest.mark.parametrize(
    ("version", "cards", "at"),
    [
        ("1.2.1", {}, (200, 0)),
        ("1.3.0", {}, (200, 0)),
        ("2.2.0", {"SUBSTRT1": 151, "SUBSTRT2": 1}, (50, 0)),
        ("2.2.0", {"LTV1": -190.0, "LTV2": 20.0}, (10, 20)),
    ],
)
def test_an_stpsf_grid_is_read_by_its_version_and_placed_on_a_subarray(tmp_path, version, cards, at):
    model, parameters = fitted(stpsf_grid(tmp_path / "a.fits", version), cards_of(**cards))
    truth = 0.98 * in_pixel(DY[0], 0.6)[:, None] * in_pixel(DX[0], 0.5 + 200 / 900)
    np.testing.assert_allclose(model.draw(parameters, np.array([at]), DX[:1], DY[:1])[0], truth, atol=2e-4)


def test_a_detectors_grid_is_refused_for_a_drizzled_frame(tmp_path):
    with pytest.raises(Unusable, match="the frame was resampled"):
        drawn(stpsf_grid(tmp_path / "a.fits", "2.2.0"), cards=cards_of(S_RESAMP="COMPLETE"))


def test_a_standard_grid_loses_its_border_and_is_scaled_to_all_of_the_light(tmp_path):
    images = np.array([sampled(101, 4)] * 2)
    images[1, :, -1] = -0.1
    path = written(tmp_path / "a.fits", images, NXPSFS=2, NYPSFS=1, IPSFX01=0, IPSFX02=1014, JPSFY01=0)
    wfc3 = cards_of(INSTRUME="WFC3", DETECTOR="IR", PHOTPLAM=11534.459)
    assert (
        light_within(20, path, wfc3) == pytest.approx(0.9026, abs=1e-4) and fitted(path, wfc3)[1]["absolute"]
    )
    assert light_within(20, path) == pytest.approx(1, abs=1e-4) and not fitted(path)[1]["absolute"]


@pytest.mark.parametrize("kind", ["image", "psfex"])
def test_a_stated_encircled_energy_scales_the_psf(tmp_path, kind):
    path = written(tmp_path / "a.fits", sampled(61, 4, (1.3, 1.5)), OVERSAMP=4)
    if kind == "psfex":
        table = psfex_table()
        table.header.update(POLZERO1=507.0, POLZERO2=507.0)
        fits.HDUList([fits.PrimaryHDU(), table]).writeto(path, overwrite=True)
    assert light_within(4, path, encircled_energy=(4, 0.8)) == pytest.approx(0.8, abs=0.002)


@pytest.mark.parametrize(("planes", "card"), [(5, "WAVELN{:02d}"), (100, "WVLN{:04d}")])
def test_a_cube_follows_the_sources_spectrum(tmp_path, planes, card):
    microns = np.linspace(0.95, 1.15, planes)
    cube = np.array([0.95 * sampled(60, 4, (0.5 * one, 0.6 * one), 1 / 4) for one in microns])
    cards = {card.format(n): one * 1e-6 for n, one in enumerate(microns)}
    model, parameters = fitted(written(tmp_path / "a.fits", cube, EXTNAME="OVERSAMP", OVERSAMP=4, **cards))
    each = np.array(
        [in_pixel(DY, 0.6 * one)[:, :, None] * in_pixel(DX, 0.5 * one)[:, None] for one in microns]
    )
    for color in (0.0, -0.5, 1.0):
        photons = microns ** (0.4 * color / np.log10(1293.6 / 1059.5))
        ours = model.draw(model.for_color(parameters, color), AT, DX, DY)
        np.testing.assert_allclose(ours, 0.95 * np.average(each, axis=0, weights=photons), atol=5e-4)
    assert np.abs(ours - model.draw(parameters, AT, DX, DY)).max() > 0.005


@pytest.mark.parametrize("size", [31, 32])
def test_psfex_is_centred_on_the_sample_at_half_its_size(tmp_path, size):
    image = sampled(33, 2, (1.3, 1.5))[16 - size // 2 :, 16 - size // 2 :][:size, :size]
    cards = fits.Header({"PSF_SAMP": 0.5, "PSFAXIS1": size, "PSFAXIS2": size, "PSFAXIS3": 1})
    column = fits.Column("PSF_MASK", f"{size**2}E", array=image.reshape(1, -1))
    fits.BinTableHDU.from_columns([column], cards).writeto(tmp_path / "a.psf")
    truth = in_pixel(DY, 1.5)[:, :, None] * in_pixel(DX, 1.3)[:, None]
    np.testing.assert_allclose(drawn(tmp_path / "a.psf"), truth, atol=2e-5)


@needs_real_files
def test_the_real_files():
    wfc3 = cards_of(INSTRUME="WFC3", DETECTOR="IR", PHOTPLAM=11534.459)
    assert light_within(5.5, REAL / "PSFSTD_WFC3IR_F110W.fits", wfc3) == pytest.approx(0.9026, abs=1e-4)
    assert fitted(REAL / "PSFSTD_WFC3IR_F110W.fits")[1]["totals"].mean() == pytest.approx(1.0307, abs=1e-4)
    chips = [fitted(REAL / "PSFSTD_WFC3UV_F814W.fits", cards_of(CCDCHIP=chip))[1] for chip in (1, 2)]
    assert np.mean([chip["totals"] for chip in chips]) == pytest.approx(1.0611, abs=1e-4)
    assert fitted(REAL / "roman_psf_nominal_F108.fits")[1]["absolute"]
    for name in ("psfex_even_32.psf", "DECam_00241238_01_psfcat.psf"):
        model, parameters = fitted(REAL / name)
        offsets = np.arange(-6.0, 7)[None]
        image = model.draw(parameters, np.array([[500.0, 500.0]]), offsets, offsets)[0]
        assert np.abs([np.sum(image * offsets), np.sum(image * offsets.T)]).max() < 0.05, name


@needs_real_files
def test_a_piff_model_is_drawn_as_piff_draws_it():
    piff, path = pytest.importorskip("piff"), REAL / "test_single_py27.piff"
    theirs = piff.read(str(path))
    for ours, (x, y) in zip(
        drawn(path, cards=cards_of(NAXIS1=300, NAXIS2=300, CCDNUM=2)), AT[:2], strict=False
    ):
        image = theirs.draw(x + 1, y + 1, chipnum=2, stamp_size=41)
        column, row = round(x + 1) - image.bounds.xmin, round(y + 1) - image.bounds.ymin
        square = image.array[row - 4 : row + 5, column - 5 : column + 6] / image.array.sum()
        np.testing.assert_allclose(ours, square, atol=0.005 * ours.max())


def test_a_piff_model_without_piff_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "piff", None)
    fits.BinTableHDU(name="psf_wcs").writeto(tmp_path / "a.piff")
    with pytest.raises(Unusable, match=r"pip install 'scenephot\[piff\]'"):
        drawn(tmp_path / "a.piff")


def psfex_table(sigma=1.3):
    base = sampled(31, 1 / 0.6, (sigma, 1.5))
    terms = [base, *(0.1 * sampled(31, 1 / 0.6, (1.3 + n / 9, 1.9 - n / 7)) - 0.08 * base for n in range(5))]
    cards = {"POLNAXIS": 2, "POLNGRP": 1, "POLDEG1": 2, "PSFNAXIS": 3, "PSF_SAMP": 0.6}
    cards |= {"PSFAXIS1": 31, "PSFAXIS2": 31, "PSFAXIS3": 6}
    for axis, name in enumerate(("X_IMAGE", "Y_IMAGE"), 1):
        cards |= {
            f"POLNAME{axis}": name,
            f"POLGRP{axis}": 1,
            f"POLZERO{axis}": 90.0 * axis,
            f"POLSCAL{axis}": 150.0,
        }
    column = fits.Column("PSF_MASK", "5766E", dim="(31,31,6)", array=np.array([terms]))
    return fits.BinTableHDU.from_columns([column], fits.Header(cards), name="PSF_DATA")


def test_psfex_is_drawn_as_galsim_draws_it(tmp_path):
    galsim, des = pytest.importorskip("galsim"), pytest.importorskip("galsim.des")
    fits.HDUList([fits.PrimaryHDU(), psfex_table()]).writeto(tmp_path / "a.psf")
    theirs = des.DES_PSFEx(str(tmp_path / "a.psf"))
    for ours, at in zip(drawn(tmp_path / "a.psf"), AT, strict=True):
        image = theirs.getPSF(galsim.PositionD(*(at + 1))).drawImage(
            nx=11, ny=9, scale=1, method="no_pixel", offset=at - np.round(at)
        )
        np.testing.assert_allclose(ours, image.array, atol=0.006 * ours.max())


def test_each_ccd_of_a_mosaic_takes_its_own_model(tmp_path):
    fits.HDUList([fits.PrimaryHDU(), psfex_table(2.0), psfex_table()]).writeto(tmp_path / "both.psf")
    fits.HDUList([fits.PrimaryHDU(), psfex_table()]).writeto(tmp_path / "second.psf")
    np.testing.assert_array_equal(drawn(tmp_path / "both.psf", hdu=2), drawn(tmp_path / "second.psf"))


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (None, "does not exist"),
        (b"<html>404</html>", "cannot be read"),
        (np.full((9, 9), np.nan), "not finite"),
        (np.random.default_rng(0).normal(100, 1, (40, 40)), "not gathered at the middle"),
        (np.fft.ifftshift(sampled(41, 4)), "not gathered at the middle"),
        (np.array([sampled(41, 4)] * 3), "cube of 3"),
    ],
)
def test_a_bad_file_gives_its_reason(tmp_path, content, reason):
    path = tmp_path / "a.fits"
    if content is not None:
        path.write_bytes(content) if isinstance(content, bytes) else written(path, content)
    with pytest.raises(Unusable, match=f"PSF file .*a.fits .*{reason}"):
        drawn(path)


@pytest.mark.parametrize(
    ("option", "found"),
    [
        ("{stem}.psf.fits", "data/a.psf.fits"),
        ("psfs/{FILTER}.fits", "psfs/r.fits"),
        ("shared.fits", "shared.fits"),
        ("other.fits", "data/other.fits"),
    ],
)
def test_where_the_file_is_sought(tmp_path, option, found):
    (tmp_path / "shared.fits").touch()
    text = f'images: data\ntargets: [{{ra: 1, dec: 2}}]\npsf: {{name: supplied, file: "{option}"}}'
    (tmp_path / "config.yaml").write_text(text)
    model = build_components(load_config(load_config(tmp_path / "config.yaml"))).psf
    own = model.for_frame(tmp_path / "data" / "a.fits.fz", 0, Header("FILTER  = 'r'".ljust(80)))
    assert own.files() == (tmp_path / found,)
