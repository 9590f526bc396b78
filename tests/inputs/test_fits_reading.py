"""Files as people save them give the pixels that were written; damaged ones give a reason."""

import bz2
import gzip
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from astropy.io import fits

from fits_files import IMAGE, SHAPE, USUAL, frame, frames, header, write
from scenephot._conventions.header import Header
from scenephot._core.errors import Unusable
from scenephot._inputs.fits.pixels import read_pixels
from scenephot_plugins.instruments import Generic

WINDOW = (slice(3, 17), slice(20, 60))


def scaled(path):
    hdu = fits.PrimaryHDU(IMAGE.copy(), header(USUAL))
    hdu.scale("int16", bscale=0.25, bzero=1000)
    hdu.writeto(path)


def gzipped(path):
    path.write_bytes(gzip.compress(write(path).read_bytes()))


def tiled(path, data=IMAGE):
    write(
        path, None, {}, [fits.CompImageHDU(data, header(USUAL), compression_type="GZIP_2", quantize_level=0)]
    )


def edited(path, old, new):
    content = write(path, cards={**USUAL, "SPARE": 0}).read_bytes()
    start = content.index(old.encode())
    path.write_bytes(content[:start] + new.encode("latin-1").ljust(80) + content[start + 80 :])
    return path


WRITERS = {
    "float32": write,
    "float64": lambda path: write(path, IMAGE.astype(">f8")),
    "int16": lambda path: write(path, IMAGE.astype(">i2")),
    "uint16": lambda path: write(path, IMAGE.astype("u2")),
    "scaled": scaled,
    "gzip": gzipped,
    "bzip2": lambda path: path.write_bytes(bz2.compress(write(path).read_bytes())),
    "tiled": tiled,
    "rice": lambda path: write(path, None, USUAL, [fits.CompImageHDU(IMAGE.astype("u2"))]),
    "after a table": lambda path: write(
        path, None, USUAL, [fits.BinTableHDU(np.zeros(900, [("x", "f8")])), ("CCD", IMAGE, {})]
    ),
    "one plane": lambda path: write(path, IMAGE[None]),
    "no padding": lambda path: path.write_bytes(write(path).read_bytes()[: 2880 + IMAGE.nbytes]),
    "trailing bytes": lambda path: path.write_bytes(write(path).read_bytes() + b"\0" * 100),
    "open quote": lambda path: edited(path, "SPARE", "OBJECT  = 'M31 / never closed"),
    "not ascii": lambda path: edited(path, "SPARE", "temp°   = -20°C"),
}


@pytest.mark.parametrize("name", ["frame.fits", "frame.fits.gz", "frame.Z.dat", "é [a] (1)"])
@pytest.mark.parametrize("writer", WRITERS.values(), ids=WRITERS)
def test_every_form_reads_alike_under_any_name(tmp_path, writer, name):
    writer(tmp_path / "written")
    info = pickle.loads(pickle.dumps(frame((tmp_path / "written").rename(tmp_path / name))))
    assert (info.shape, info.band, info.label) == (SHAPE, "r", str(tmp_path / name))
    assert info.mjd == pytest.approx(60000.1235, abs=1e-9)
    for window in (None, WINDOW):
        pixels = read_pixels(info, window)
        np.testing.assert_array_equal(pixels.data, IMAGE[window or ...])
        assert pixels.data.dtype == np.dtype("=f4") and pixels.data.flags.c_contiguous
        assert not pixels.bad.any() and pixels.weight is None
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("name", ["a.fits", "a[].fits"])
@pytest.mark.parametrize("form", ["plain", "float64", "tiled", "quantised", "blank", "scaled blank"])
def test_undefined_pixels_are_bad(tmp_path, form, name):
    data, path = IMAGE.copy(), tmp_path / name
    data[5, 25] = data[6, 30] = np.nan
    expected = np.isnan(data)
    if form == "plain":
        data[6, 30] = -np.inf
        write(path, data)
    elif form == "float64":
        write(path, np.where(expected, 1e300, data.astype(float)))
    elif form == "tiled":
        tiled(path, data)
    elif form == "quantised":
        write(path, None, USUAL, [fits.CompImageHDU(data, quantize_level=-0.01)])
    else:
        write(path, np.where(expected, -32768, IMAGE).astype("i2"), {**USUAL, "BLANK": -32768})
        if form == "scaled blank":
            fits.setval(path, "BSCALE", value=1.000001, do_not_scale_image_data=True)
    for window in (None, WINDOW):
        pixels = read_pixels(frame(path), window)
        np.testing.assert_array_equal(pixels.bad, expected[window or ...])
        np.testing.assert_allclose(pixels.data, np.where(expected, 0, IMAGE)[window or ...], atol=0.01)


def test_windows_follow_numpy_slicing(tmp_path):
    info = frame(write(tmp_path / "a.fits"))
    for window in (np.s_[30:99, :5], np.s_[7:8, 9:10], np.s_[5:5, :]):
        np.testing.assert_array_equal(read_pixels(info, window).data, IMAGE[window], strict=True)


DAMAGE = {
    "missing": (lambda path: None, "does not exist"),
    "folder": (lambda path: path.mkdir(), "not a file"),
    "empty": (lambda path: path.touch(), "not a FITS file"),
    "web page": (lambda path: path.write_text("<html>404</html>" * 400), "not a FITS file"),
    "cut data": (lambda path: os.truncate(write(path), 9000), "truncated"),
    "cut header": (lambda path: os.truncate(write(path), 500), "truncated"),
    "cut gzip": (lambda path: (gzipped(path), os.truncate(path, 2000)), "truncated"),
    "cut tiles": (lambda path: (tiled(path), os.truncate(path, 7000)), "truncated"),
    "oversize": (lambda path: edited(path, "NAXIS1", "NAXIS1  = 99999999999"), "over the limit"),
    "no size": (lambda path: edited(path, "NAXIS1", "NAXIS1  = wide"), "NAXIS1"),
    "no image": (lambda path: write(path, None), "no two-dimensional image"),
    "cube": (lambda path: write(path, np.stack([IMAGE] * 3)), "cube of 3"),
    "no time": (lambda path: write(path, cards={"FILTER": "r"}), "no time.*time_keywords"),
}


@pytest.mark.parametrize(("damage", "reason"), DAMAGE.values(), ids=DAMAGE)
def test_damaged_files_give_their_reason(tmp_path, damage, reason):
    damage(tmp_path / "a.fits")
    with pytest.raises(Unusable, match=reason):
        frames(tmp_path / "a.fits")


@pytest.mark.filterwarnings("ignore:File may have been truncated")
@pytest.mark.parametrize("writer", [write, tiled])
def test_damage_after_the_header_was_read(tmp_path, writer):
    writer(path := tmp_path / "a.fits")
    info = frame(path)
    os.truncate(path, 7000)
    with pytest.raises(Unusable, match="cannot be read"):
        read_pixels(info)


@pytest.mark.parametrize(("old", "new"), [(b"'BINTABLE'", b"'B1NTABLE'"), (b" -32", b"  -1")])
def test_damaged_compression_cards(tmp_path, old, new):
    tiled(path := tmp_path / "a.fits")
    path.write_bytes(path.read_bytes().replace(old, new, 1))
    with pytest.raises(Unusable):
        read_pixels(frame(path))


def test_header_forgives_and_remembers():
    cards = [
        "GAINDL                         / no value = none",
        "GAIN    = 'NaN     '",
        "EGAIN   =              1.5D+00 / e-/ADU",
        "OBJECT  = 'Barnard''s / star' / a name",
        "HIERARCH ESO DET GAIN = '2.5'",
        "EGAIN   = 9",
    ]
    parsed = Header("".join(card.ljust(80) for card in cards))
    assert parsed.trace(lambda h: h.number("GAINDL", "GAIN", "OBJECT", "EGAIN")) == (1.5, ("EGAIN",))
    assert (parsed.text("object"), parsed.comment("OBJECT")) == ("Barnard's / star", "a name")
    assert parsed.number("ESO DET GAIN") == 2.5 and "GAIN" not in parsed


def test_mosaic_pairs_each_ccd_with_its_own_weight_and_mask(tmp_path):
    flags = np.zeros(SHAPE, "i2")
    flags[1, 2] = 4
    ccds = [("A", IMAGE, {"GAIN": 2}), ("B", IMAGE + 1, {}), ("MASK", flags, {})]
    path = write(tmp_path / "a.fits", None, {**USUAL, "GAIN": 3}, ccds)
    weights = write(tmp_path / "w.fits", None, {}, [("B", IMAGE * 0 + 5, {}), ("A", IMAGE * 0 + 4, {})])
    a, b = frames(path, weight=weights)
    assert (a.label, b.label, a.gain, b.gain) == (f"{path}[1]", f"{path}[2]", 2, 3)
    assert [(p.weight[0, 0], p.bad.sum()) for p in map(read_pixels, (a, b))] == [(4, 0), (5, 1)]
    assert frame(path, hdu="b").label == frame(path, hdu=2).label == b.label
    with pytest.raises(Unusable, match="no image in HDU C; its images are in HDU 1 A, 2 B"):
        frame(path, hdu="C")


def test_extensions_pair_by_version(tmp_path):
    hdus = [(name, IMAGE * 0 + n, {"EXTVER": n}) for name in ("SCI", "VAR") for n in (1, 2)]
    both = frames(write(tmp_path / "a.fits", None, USUAL, hdus))
    assert [read_pixels(info).weight[0, 0] for info in both] == [1, 0.5]


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [("w.fits", {}, 4), ("a.var.fits", {}, 1 / 4), ("w.fits", {"weights_are": "sigma"}, 1 / 16)],
)
def test_weight_files(tmp_path, name, options, expected):
    values = np.full(SHAPE, 4, "f4")
    values[4, 20:24] = 0, -1, np.nan, np.inf
    info = frame(write(tmp_path / "a.fits"), Generic(**options), weight=write(tmp_path / name, values, {}))
    pixels = read_pixels(info, WINDOW)
    np.testing.assert_array_equal(pixels.weight, np.where(values == 4, expected, 0)[WINDOW])
    np.testing.assert_array_equal(pixels.bad, (values != 4)[WINDOW])


def test_wrong_weight_file_is_named(tmp_path):
    path = write(tmp_path / "a.fits")
    with pytest.raises(Unusable, match=r"weight file .*w\.fits: the file does not exist"):
        frame(path, weight=tmp_path / "w.fits")
    with pytest.raises(Unusable, match=r"weight file .*w\.fits has shape \(60, 40\)"):
        frame(path, weight=write(tmp_path / "w.fits", IMAGE.T, {}))


def test_given_values_override_the_header(tmp_path):
    path = write(tmp_path / "a.fits", cards={"GAIN": 2, "FILTER": "r", "EXPTIME": 600})
    info = frame(path, mjd=58000.5, band="g", gain=4.0, saturation=9.0)
    assert (info.mjd, info.band, info.gain, info.saturation, info.plate) == (58000.5, "g", 4, 9, None)


def test_fingerprint_follows_files_and_settings(tmp_path):
    path, mask = write(tmp_path / "a.fits"), write(tmp_path / "m.fits")
    info = frame(path, mask=mask)
    others = [frame(path), frame(path, mask=mask, gain=2.0), frame(path, mask=mask, saturation=5.0)]
    others.append(frame(path, Generic(bad_bits=1), mask=mask))
    prints = [each.fingerprint() for each in (info, *others)]
    assert frame(path, mask=mask, mjd=5e4).fingerprint() == prints[0]
    for touched in (path, mask):
        os.utime(touched, (1, 1))
        prints.append(info.fingerprint())
    assert len(set(prints)) == 7


def test_ordinary_frames_need_no_astropy(tmp_path):
    script = f"""
import sys, pathlib
from scenephot._inputs.fits.describe import ImageEntry
from scenephot._inputs.fits.describe import describe_file
from scenephot._inputs.fits.pixels import read_pixels
from scenephot_plugins.instruments import Generic
(info,) = describe_file(ImageEntry(pathlib.Path({str(write(tmp_path / "a.fits"))!r})), lambda _: Generic())
assert info.plate and read_pixels(info)
assert not {{"astropy.wcs", "astropy.io.fits", "astropy.time"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
