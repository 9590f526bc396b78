"""Plates against astropy's WCS."""

import pickle

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS

from fits_files import TAN, header
from scenephot._conventions.header import Header
from scenephot._conventions.zero_points import read_zero_point
from scenephot._inputs.fits.wcs import read_plate
from scenephot._inputs.plate import Plate, deproject, project

pytestmark = pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")

SHAPE = (4000, 2000)
POINTS = np.random.default_rng(0).uniform(0, 1, (200, 2)) * SHAPE[::-1] - 0.5
BARE = {key: value for key, value in TAN.items() if not key.startswith("CD")}
STEPS = {**BARE, "CDELT1": -1e-4, "CDELT2": 1.1e-4}
DEC_FIRST = {"CTYPE1": "DEC--TAN", "CTYPE2": "RA---TAN", "CRVAL1": -30.0, "CRVAL2": 150.0}
SIP_TERMS = {"A_ORDER": 3, "B_ORDER": 3, "A_2_0": 2e-6, "A_1_2": 3e-10, "B_0_2": -1e-6, "B_3_0": 4e-10}
PV = {"PV1_0": 2e-3, "PV1_1": 1.01, "PV1_4": 0.01, "PV1_7": -0.02, "PV2_1": 0.99, "PV2_5": 0.02}


def projection(code, **more):
    return {**TAN, "CTYPE1": f"RA---{code}", "CTYPE2": f"DEC--{code}", **more}


def plate_of(cards):
    return read_plate(Header(header(cards).tostring()), SHAPE)


SIP, TPV = projection("TAN-SIP", **SIP_TERMS), projection("TPV", **PV)
OLD_PC = {"PC001001": -1.0, "PC002002": 1.0, "CDELT1": 1e-4, "CDELT2": 1e-4}
SAME = {
    "tan": TAN,
    "rotated": {**TAN, "CD1_1": 6e-5, "CD1_2": -8e-5, "CD2_1": 8e-5, "CD2_2": 6e-5},
    "ra 0": {**TAN, "CRVAL1": 0.05},
    "pole": {**TAN, "CRVAL2": 90.0},
    "near the pole": {**TAN, "CRVAL2": -89.9},
    "lonpole": {**TAN, "LONPOLE": 150.0},
    "crota": {**STEPS, "CROTA2": 33.0},
    "pc": {**STEPS, "PC1_1": 0.8, "PC1_2": 0.6, "PC2_1": -0.6, "PC2_2": 0.8},
    "arcsec": {**BARE, "CDELT1": -0.3, "CDELT2": 0.3, "CUNIT1": "arcsec", "CUNIT2": "arcsec"},
    "coarse arcsec": {**BARE, "CDELT1": -1.0, "CDELT2": 1.0, "CUNIT1": "arcsec", "CUNIT2": "arcsec"},
    "one axis in arcmin": {**TAN, "CD2_2": 0.01, "CUNIT2": "arcmin"},
    "mas": {**TAN, "CD1_1": -2e4 / 30, "CD2_2": 2e4 / 30, "CUNIT1": "mas", "CUNIT2": "mas"},
    "radians": {
        **TAN,
        "CRVAL1": 2.0,
        "CRVAL2": 0.5,
        "CD1_1": -2e-6,
        "CD2_2": 2e-6,
        "CUNIT1": "rad",
        "CUNIT2": "rad",
    },
    "dec first with crota": {**STEPS, **DEC_FIRST, "CROTA1": 33.0},
    "dec first with both crotas": {**STEPS, **DEC_FIRST, "CROTA1": 33.0, "CROTA2": 33.0},
    "sip": SIP,
    "sip at ra 0": {**SIP, "CRVAL1": 0.05},
    "tpv": TPV,
    "tpv radial": projection("TPV", CRPIX1=900.0, CRPIX2=2100.0, **PV, PV1_3=0.02, PV2_11=0.3, PV1_23=1.0),
    "sin": projection("SIN", CRPIX1=-20000.0),
    "zpn": projection("ZPN", PV2_1=1.0, PV2_3=42.0),
    "dec first": {**TAN, **DEC_FIRST},
    "galactic": {**TAN, "CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN"},
    "b1950": {**TAN, "RADESYS": "FK4", "EQUINOX": 1950.0},
}
CASES = {name: (cards, cards) for name, cards in SAME.items()} | {
    "tan with pv": ({**TAN, **PV}, TPV),
    "sip with pv": ({**SIP, **PV}, SIP),
    "tpv with sip": ({**TPV, **SIP_TERMS}, TPV),
    "unmarked sip": ({**TAN, **SIP_TERMS}, SIP),
    "sip left on a drizzled frame": ({**TAN, **SIP_TERMS, "NDRIZIM": 4}, TAN),
    "capital units": ({**SAME["arcsec"], "CUNIT1": "ARCSEC", "CUNIT2": "arcsecs"}, SAME["arcsec"]),
    "old pc with sin": (projection("SIN", CD1_1=0, CD2_2=0, **OLD_PC), projection("SIN")),
    "old zpn": (projection("ZPN", PROJP1=1.0, PROJP3=42.0), SAME["zpn"]),
    "epoch 1950": ({**TAN, "EPOCH": 1950.0}, SAME["b1950"]),
    "equinox as text": ({**TAN, "EQUINOX": "B1950"}, SAME["b1950"]),
    "epoch is the date": ({**TAN, "EPOCH": 2019.3}, TAN),
    "epoch beside icrs": ({**TAN, "EPOCH": 1950.0, "RADESYS": "ICRS"}, TAN),
    "stale pc": ({**TAN, "PC1_1": 1.0, "PC2_2": 1.0, "CDELT1": 1e-4, "CDELT2": 1e-4}, TAN),
    "stale cd": ({**SAME["rotated"], "PC1_1": -1e-4, "PC2_2": 1e-4, "CDELT1": 1.0, "CDELT2": 1.0}, TAN),
    "old pc": ({**STEPS, "PC001001": -1.0, "PC002002": 1.0}, {**STEPS, "PC1_1": -1.0}),
}


@pytest.mark.parametrize(("cards", "equivalent"), CASES.values(), ids=CASES)
def test_plate_matches_astropy(cards, equivalent):
    truth = WCS(header(equivalent)).pixel_to_world(*POINTS.T).icrs
    plate = pickle.loads(pickle.dumps(plate_of(cards)))
    sky = plate.to_sky(POINTS)
    assert SkyCoord(*sky.T, unit="deg").separation(truth).arcsec.max() < 0.001
    assert ((sky[:, 0] >= 0) & (sky[:, 0] < 360)).all()
    assert np.abs(plate.to_pixel(np.c_[truth.ra.deg, truth.dec.deg]) - POINTS).max() < 0.003


@pytest.mark.parametrize(
    ("cards", "words"),
    [({**TAN, **SIP_TERMS}, "lacks -SIP"), ({**STEPS, "CROTA1": 33.0}, "CROTA1 is ignored")],
)
def test_a_doubtful_form_is_not_read_in_silence(cards, words):
    read_plate(parsed := Header(header(cards).tostring()), SHAPE)
    assert words in parsed.conflicts[0]


def test_a_surface_brightness_is_converted_in_the_unit_of_the_wcs():
    cards = {**SAME["arcsec"], "BUNIT": "uJy/arcsec2"}
    assert read_zero_point(Header(header(cards).tostring())) == pytest.approx(23.9 - 5 * np.log10(0.3))


def test_scale():
    assert plate_of(TAN).scale == pytest.approx(0.36)
    assert plate_of(SIP).scale == pytest.approx(0.36, rel=0.005)


def test_far_positions_never_fold_back_into_a_distorted_frame():
    plate = plate_of(TPV)
    y = plate.to_pixel(np.c_[np.full(500, 150.0), np.linspace(-80, 40, 500)])[:, 1]
    assert (np.diff(y) > 0).all()
    assert np.isnan(plate.to_pixel(np.array([[330.0, 30.0]]))).all()
    assert plate.to_pixel(np.empty((0, 2))).shape == (0, 2)


@pytest.mark.parametrize(
    "cards",
    [
        {},
        BARE,
        {**TAN, "CD2_2": 0.0},
        {**TAN, "CD2_2": 1e300},
        {**TAN, "CRVAL1": "NaN"},
        {**TAN, "CRVAL2": 123.0},
        {**TAN, "CTYPE1": "LINEAR", "CTYPE2": "LINEAR"},
        projection("XYZ"),
    ],
)
def test_absent_or_meaningless_wcs_gives_no_plate(cards):
    assert plate_of(cards) is None


def test_projection_is_east_and_north():
    centre = np.array([359.99, 60.0])
    offsets = SkyCoord(*centre, unit="deg").spherical_offsets_to(SkyCoord([0.01], [60.02], unit="deg"))
    plane = project(np.array([[0.01, 60.02]]), centre)
    np.testing.assert_allclose(plane[0], [offsets[0].deg[0], offsets[1].deg[0]], atol=1e-8)
    np.testing.assert_allclose(deproject(plane, centre), [[0.01, 60.02]], atol=1e-10)


def test_fit_to_matched_stars_predicts_others():
    sky = WCS(header(SIP)).all_pix2world(POINTS, 0)
    plate = Plate.fit(POINTS[:150], sky[:150], degree=3)
    assert np.median(np.abs(plate.to_pixel(sky[150:]) - POINTS[150:])) < 0.002
