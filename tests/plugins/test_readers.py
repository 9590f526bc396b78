"""Alert packets, Roman's files, and a format that only a plugin knows."""

import csv
import gzip
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import alert_packets as packets
from fields import config_of, make
from scenephot import load_component, run, testing
from scenephot._cli.inspection import inspect_files
from scenephot._config.components import choose_instrument
from scenephot._core.errors import Unusable
from scenephot._core.registry import Registry
from scenephot._inputs.fits.describe import describe_file
from scenephot._inputs.fits.pixels import read_pixels, read_psf_image
from scenephot._inputs.tables.images import ImageEntry
from scenephot_plugins.psf.supplied.formats import read_psf
from scenephot_plugins.readers import Fits

SPACE = Path(__file__).parents[3] / "shared" / "data" / "space"
ONE = packets.Scene(fluxes=(5000,), constant=())
NPZ_PLUGIN = """
import zipfile
import numpy as np
from scenephot.plugin import Header, Reader, StoredImage, Unusable, hookimpl

class Arrays(Reader):
    name = "npz"
    endings = (".npz",)

    def recognises(self, start):
        return start.startswith(b"PK")

    def images(self, path):
        try:
            with path.open("rb") as stream, np.load(stream) as file:
                return [StoredImage(0, file["pixels"].shape, Header(str(file["cards"]), path.name))]
        except zipfile.BadZipFile:
            raise Unusable("the archive is damaged") from None

    def pixels(self, path, image, window):
        with np.load(path) as file:
            return file["pixels"][window]

@hookimpl
def scenephot_readers():
    return [Arrays]
"""


def frames_of(path):
    return describe_file(ImageEntry(path), lambda header: choose_instrument(Registry(), header))


def centroid(image):
    y, x = np.indices(image.shape)
    return np.array([np.sum(image**2 * axis) for axis in (x, y)]) / np.sum(image**2)


def test_a_plugins_format_gives_the_light_curve_that_fits_files_do(tmp_path):
    truth = make(tmp_path, nights_on=2, nights_off=1)
    (tmp_path / "arrays").mkdir()
    for path in (tmp_path / "images").glob("*.fits"):
        pixels, header = fits.getdata(path, header=True)
        np.savez(tmp_path / "arrays" / path.stem, pixels=pixels, cards=header.tostring())
    (plugin := tmp_path / "npz_reader.py").write_text(NPZ_PLUGIN)
    testing.check_reader(Registry([plugin]).create("reader", "npz", {}), next(tmp_path.glob("arrays/*")))
    own = config_of(truth, images=str(tmp_path / "arrays"), plugins=[str(plugin)], output=str(tmp_path / "o"))
    ours, usual = (run(config, report=False).lightcurves["sn"] for config in (own, config_of(truth)))
    np.testing.assert_allclose(ours["flux"], usual["flux"], rtol=1e-6)


class BlindToWindows(Fits):
    def pixels(self, path, image, window):
        return super().pixels(path, image, tuple(slice(0, part.stop - part.start) for part in window))


class Greedy(Fits):
    def recognises(self, start):
        return True


@pytest.mark.parametrize(("wrong", "fault"), [(BlindToWindows, "a window"), (Greedy, "holds no image")])
def test_the_check_passes_a_good_reader_only(tmp_path, wrong, fault):
    fits.writeto(path := tmp_path / "a.fits", np.arange(1600.0).reshape(40, 40))
    testing.check_reader(Fits(), path)
    with pytest.raises(AssertionError, match=fault):
        testing.check_reader(wrong(), path)


def test_a_ztf_packet_gives_a_stamp_about_its_detection_and_a_template(tmp_path):
    (packet,) = packets.ztf_packets(ONE)
    path = packets.write(tmp_path / "no_ending", [packet])
    testing.check_reader(load_component("reader", "alerts"), path)
    (science, template), found = frames_of(path), packet["candidate"]
    assert (science.band, science.template, template.template, template.band) == ("r", False, True, "r")
    assert science.mjd == pytest.approx(packets.FIRST_JD - 2400000.5 + 15 / 86400, abs=1e-6)
    assert science.zero_point == template.zero_point == pytest.approx(found["magzpsci"])
    assert science.zero_point - 2.5 * np.log10(science.alert.flux) == pytest.approx(found["magpsf"])
    (at,) = science.plate.to_pixel(np.array([[packets.RA, packets.DEC]]))
    assert at == pytest.approx(centroid(read_pixels(science).data), abs=0.3)


def test_a_rubin_stamp_brings_its_psf_and_variance_in_a_packet_or_alone(tmp_path):
    (packet,) = packets.rubin_packets(ONE)
    science, _ = frames_of(packets.write(tmp_path / "a.avro", [packet]))
    assert science.mjd == pytest.approx(61000.2 - 37 / 86400, abs=1e-6)
    assert (science.zero_point, science.gain) == pytest.approx((31.4, packets.GAIN), rel=0.01)
    (alone := tmp_path / "stamp.fits").write_bytes(packet["cutoutScience"])
    psf = fits.getdata(alone, "PSFIMAGE")
    np.testing.assert_allclose(read_psf_image(science), psf, rtol=1e-6, atol=1e-30)
    (frame,) = describe_file(
        ImageEntry(alone, mjd=61000.2), lambda _: load_component("instrument", "generic")
    )
    assert frame.weight.role == "variance" and read_psf_image(frame).shape == psf.shape
    assert read_psf(alone, None, 0, frame.image.header).images[0] == pytest.approx(psf / psf.sum())


def test_the_real_rubin_packets_give_the_values_that_were_worked_out_for_them():
    if not SPACE.is_dir():
        pytest.skip("the real packets are not beside the project")
    with (SPACE / "expected.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["file"].endswith(".avro")]
    frames = {
        name: [f for f in frames_of(SPACE / name) if not f.template] for name in {r["file"] for r in rows}
    }
    for row in rows:
        frame, value = frames[row["file"]][int(row["hdu"].split()[1])], row["value"]
        match row["quantity"]:
            case "band":
                assert frame.band == value
            case "mjd":
                assert frame.mjd == pytest.approx(float(value), abs=2e-7)
            case "zero_point_ab":
                assert frame.zero_point == pytest.approx(float(value))
            case "electrons_per_unit":
                assert frame.gain == pytest.approx(float(value), rel=0.03)
            case "source_x_y":
                (at,) = frame.plate.to_pixel(np.array([[frame.alert.ra, frame.alert.dec]]))
                assert at == pytest.approx([float(one) for one in value.split()], abs=0.01)
    assert len(rows) > 50


def test_files_that_cannot_be_read_each_get_their_reason(tmp_path):
    (packet,) = packets.ztf_packets(ONE)
    whole = packets.write(tmp_path / "whole", [packet]).read_bytes()
    (tmp_path / "short.avro").write_bytes(whole[:-3000])
    (tmp_path / "page.avro").write_text("<!DOCTYPE HTML>\n<title>404 Not Found</title>")
    (tmp_path / "text.avro").write_text("no such alert")
    packets.write(tmp_path / "other.avro", [{"price": 3.0}])
    vast = fits.Header({"SIMPLE": True, "BITPIX": -32, "NAXIS": 2, "NAXIS1": 90_000, "NAXIS2": 90_000})
    packet["cutoutScience"]["stampData"] = gzip.compress(vast.tostring().encode())
    packets.write(tmp_path / "vast.avro", [packet])
    reasons = {Path(row["image"]).stem: row["error"] for row in inspect_files(tmp_path.glob("*.avro"))}
    expected = {"short": "damaged", "page": "web page", "text": "no other reader", "other": "not of ZTF's"}
    for name, words in (expected | {"vast": "over the limit"}).items():
        assert words in reasons[name]


@pytest.fixture
def roman_file(tmp_path):
    """Written by the mission's own libraries, with a distorted WCS."""
    datamodels = pytest.importorskip("roman_datamodels.datamodels")
    from astropy import coordinates, time, units
    from astropy.modeling import models
    from gwcs import WCS, coordinate_frames

    model, rng = datamodels.ImageModel.create_fake_data(shape=(80, 100)), np.random.default_rng(1)
    model.data[:], model.err[:] = rng.normal(5, 0.1, (80, 100)), 0.1
    model.dq[7, 9] = 1
    exposure, photometry = model.meta.exposure, model.meta.photometry
    exposure.start_time, exposure.end_time = (
        time.Time("2027-06-01T00:00:00"),
        time.Time("2027-06-01T00:02:24"),
    )
    exposure.effective_exposure_time, model.meta.instrument.optical_element = 140.0, "F158"
    photometry.conversion_megajanskys, photometry.pixel_area = 0.33, np.radians(0.11 / 3600) ** 2
    bent = models.Polynomial1D(2, c0=-50, c1=1, c2=2e-5) & models.Shift(-40)
    scaled = models.Scale(0.11 / 3600) & models.Scale(0.11 / 3600)
    transform = bent | scaled | models.Pix2Sky_TAN() | models.RotateNative2Celestial(80.0, -44.0, 180)
    pixels = coordinate_frames.Frame2D(name="detector", unit=(units.pix, units.pix))
    sky = coordinate_frames.CelestialFrame(reference_frame=coordinates.ICRS(), name="world")
    model.meta.wcs = WCS([(pixels, transform), (sky, None)])
    model.save(tmp_path / "a_cal.asdf")
    return tmp_path / "a_cal.asdf", model


def test_a_roman_file_is_read_as_its_libraries_wrote_it(roman_file):
    path, model = roman_file
    (frame,) = frames_of(path)
    assert (frame.instrument, frame.band, frame.sncosmo_band, frame.exptime) == ("roman", "F158", "f158", 140)
    assert frame.mjd == pytest.approx(61557 + 72 / 86400, abs=1e-7)
    points = np.array([[3.0, 70.0], [95.0, 5.0]])
    assert frame.plate.to_pixel(np.transpose(model.meta.wcs(*points.T))) == pytest.approx(points, abs=0.005)
    pixels = read_pixels(frame)
    assert np.argwhere(pixels.bad).tolist() == [[7, 9]]
    jansky = model.data[40, 50] * 0.33e6 * model.meta.photometry.pixel_area * (1 + 2 * 2e-5 * 50)
    assert frame.zero_point - 2.5 * np.log10(pixels.data[40, 50]) == pytest.approx(
        8.9 - 2.5 * np.log10(jansky), abs=5e-4
    )
    testing.check_reader(load_component("reader", "roman"), path)


def test_a_roman_file_says_which_extra_it_needs(tmp_path, monkeypatch):
    (path := tmp_path / "a_cal.asdf").write_text("#ASDF 1.0.0\n")
    monkeypatch.setitem(sys.modules, "roman_datamodels", None)
    with pytest.raises(Unusable, match=r"pip install 'scenephot\[roman\]'"):
        frames_of(path)
