"""Coordinates, dates and numbers, against astropy."""

from datetime import datetime

import pytest
from astropy.coordinates import Angle
from astropy.time import Time
from hypothesis import given, settings
from hypothesis import strategies as st

from scenephot._conventions.notation import parse_dec, parse_mjd, parse_number, parse_ra

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=100)


@seeded
@given(st.floats(0, 359.9999), st.sampled_from([":", " ", "hms", ("h ", "m ", "s")]), st.booleans())
def test_ra_as_astropy_writes_it(degrees, separator, pad):
    text = Angle(degrees, "deg").to_string("hourangle", sep=separator, precision=6, pad=pad)
    assert parse_ra(text) == pytest.approx(degrees, abs=1e-8)
    assert parse_ra(repr(degrees)) == degrees


@seeded
@given(
    st.floats(-90, 90) | st.floats(-1, 0), st.sampled_from([":", " ", "dms", "°′″", "°'\""]), st.booleans()
)
def test_dec_as_astropy_writes_it(degrees, separator, sign):
    text = Angle(degrees, "deg").to_string(sep=separator, precision=5, alwayssign=sign)
    assert parse_dec(text) == pytest.approx(degrees, abs=1e-8)
    assert parse_dec(text.replace("-", "−")) == pytest.approx(degrees, abs=1e-8)


@seeded
@given(st.datetimes(datetime(1991, 1, 1), datetime(2025, 1, 1)))
def test_dates_as_astropy_writes_them(moment):
    time = Time(moment, scale="tt", precision=6)  # a scale whose days all have 86400 s
    for text in (time.isot, time.iso, time.isot + "Z", str(time.mjd), str(time.jd), moment):
        assert parse_mjd(text) == pytest.approx(time.mjd, abs=1e-8)


@seeded
@given(st.text("0123456789:.,-+ hmsdeT/°'", max_size=16) | st.text(max_size=8))
def test_any_text_is_read_in_range_or_refused(text):
    for parse, low, high in ((parse_ra, 0, 360), (parse_dec, -90, 90.001), (parse_mjd, 0, 1e6)):
        try:
            assert low <= parse(text) < high
        except ValueError as error:
            assert str(error)


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (parse_ra, "210d54m", 210.9),
        (parse_ra, "210.5°", 210.5),
        (parse_ra, "14.5h", 217.5),
        (parse_ra, "14:30", 217.5),
        (parse_ra, "-0.5", 359.5),
        (parse_ra, 360, 0),
        (parse_dec, "-00 30 00", -0.5),
        (parse_dec, "-12d30", -12.5),
        (parse_mjd, "2015-09-20.75", 57285.75),
        (parse_mjd, "2015/9/20 6:00", 57285.25),
        (parse_mjd, "2015-09-20T08:00+02:00", 57285.25),
        (parse_mjd, "20 Sep 2015", 57285),
        (parse_mjd, "September 20, 2015", 57285),
        (parse_mjd, "20150920", 57285),
        (parse_mjd, "MJD 46849", 46849),
        (parse_mjd, "JD 2457285.5", 57285),
        (parse_number, "57,288.5", 57288.5),
        (parse_number, "1.5D3", 1500),
    ],
)
def test_other_spellings(parse, text, value):
    assert parse(text) == pytest.approx(value, abs=1e-9)


@pytest.mark.parametrize(
    ("parse", "text", "cause"),
    [
        (parse_ra, "210:54:00", "read as hours"),
        (parse_ra, "14:75:00", "neither degrees"),
        (parse_ra, "14.5:30", "neither degrees"),
        (parse_ra, "nan", "neither degrees"),
        (parse_ra, "-37.04", "not a right ascension"),
        (parse_dec, "210.9", "swapped"),
        (parse_mjd, "01/02/2024", "day and month are in doubt"),
        (parse_mjd, "42371", "spreadsheet"),
        (parse_mjd, "2015.7", "neither an MJD"),
        (parse_mjd, "7288.5", "neither an MJD"),
        (parse_mjd, "2015-02-30", "not a date"),
        (parse_number, "65,000", "decimal point"),
        (parse_number, "1e999", "not a clear number"),
    ],
)
def test_doubtful_values_are_refused(parse, text, cause):
    with pytest.raises(ValueError, match=cause):
        parse(text)
