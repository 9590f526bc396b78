"""The files for the AAVSO, the TNS and SkyPortal, against what each format sets."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table

from scenephot import InputError, load_component
from scenephot.plugin import LightCurve, Unusable

OPTIONS = {
    "aavso": {"observer_code": "tst01", "chart": "APASS DR10"},
    "tns": {"reporter": "Our team", "group_id": 7, "instrument_id": 196},
    "skyportal": {},
}
NAN = np.nan
COLUMNS = "time band band_group camera flux fluxerr zpsys mag magerr mag_limit"
COLUMNS += " airmass exptime exposures flags"


@pytest.fixture
def curve():
    """Two limits before the window, then a ZTF g and a Johnson V detection, and a late limit."""
    nightly = Table(
        rows=[
            (60000.25, "ztfg", "g", "ZTF", 100.0, 2.0, "ab", 20.0, 0.03, NAN, 1.25, 60.0, 2, 0),
            (60001.5, "bessellv", "V", "Small", 1000.0, 9.0, "vega", 17.5, 0.01, NAN, NAN, 0.0, 1, 2),
            (60090.0, "ztfg", "g", "ZTF", -1.0, 2.0, "ab", NAN, NAN, 23.05, 2.0, 30.0, 1, 0),
        ],
        names=COLUMNS.split(),
        meta={"bands": {"ztfg": {"zero_point_error": 0.04}}},
    )
    nightly["zp"] = 25.0
    off = nightly[[2, 2, 2]]
    off.remove_columns(["mag", "magerr", "exposures", "flags"])
    off["time"], off["mag_limit"] = [59990.0, 59998.75, 59999.0], [23.0, 22.5, NAN]
    return LightCurve(
        "SN 2023a", 150.1, -2.2, None, nightly, nightly, {"ztfg": "zg", "bessellv": "V"}, off=off
    )


def written(name, curve, folder, **options):
    load_component("exporter", name, **OPTIONS[name] | options).write(curve, folder / "file")
    return (folder / "file").read_bytes().decode()


def test_the_aavso_report_has_its_six_parameters_and_fifteen_fields(curve, tmp_path):
    lines = written("aavso", curve, tmp_path).splitlines()
    assert [line.partition("=")[0] for line in lines[:6]] == [
        f"#{key}" for key in ("TYPE", "OBSCODE", "SOFTWARE", "DELIM", "DATE", "OBSTYPE")
    ]
    assert lines[1] == "#OBSCODE=TST01" and all(lines)
    rows = [line.split(",") for line in lines if not line.startswith("#")]
    assert {len(row) for row in rows} == {15}
    assert (
        ",".join(rows[2][:14])
        == "SN 2023a,2460000.75000,20.000,0.050,SG,NO,STD,ENSEMBLE,na,na,na,1.250,na,APASS DR10"
    )
    assert [row[2] for row in rows] == ["<23.00", "<22.50", "20.000", "17.500", "<23.05"]
    assert (rows[3][4], rows[3][11], rows[4][3]) == ("V", "na", "na")


def test_the_tns_report_has_the_last_limit_and_the_detections(curve, tmp_path):
    text = written("tns", curve, tmp_path, instrument_id={"ZTF": 196, "Small": 0})
    report = json.loads(text)["at_report"]["0"]
    ztf = {"flux_units": 1, "filter_value": 110, "instrument_value": 196}
    assert report["non_detection"] == ztf | {
        "obsdate": "2023-02-23 18:00:00.000",
        "limiting_flux": 22.5,
        "exptime": 30,
    }
    first, second = report["photometry"]["photometry_group"].values()
    assert first == ztf | {
        "obsdate": "2023-02-25 06:00:00.000",
        "flux": 20,
        "flux_error": 0.05,
        "exptime": 60,
    }
    assert (second["flux_units"], second["filter_value"], second["instrument_value"]) == (3, 12, 0)
    assert report["discovery_datetime"] == first["obsdate"] and "exptime" not in second
    assert (report["ra"], report["reporting_group_id"]) == ({"value": 150.1}, 7)

    bare = json.loads(written("tns", replace(curve, off=None), tmp_path, archival_remarks="Not in PS1"))
    assert bare["at_report"]["0"]["non_detection"] == {"archiveid": 0, "archival_remarks": "Not in PS1"}


def test_the_skyportal_table_has_fluxes_and_no_quotes(curve, tmp_path):
    text = written("skyportal", curve, tmp_path, filters={"V": "standard::v"})
    rows = list(csv.DictReader(text.splitlines()))
    assert text.startswith("mjd,flux,fluxerr,zp,magsys,filter,") and not set(text) & set('"\r')
    assert list(rows[3].values()) == ["60001.500000", "1000", "9", "25", "vega", "standard::v", "2"]
    assert rows[4]["flux"] == "-1" and "instrument_id" not in rows[0]
    assert "instrument_id" in written("skyportal", curve, tmp_path, instrument_id=4)


@pytest.mark.parametrize(
    ("name", "columns", "changes", "options", "message"),
    [
        ("aavso", {}, {"name": "a, b"}, {}, "with no comma"),
        ("aavso", {}, {"name": "n" * 31}, {}, "up to 30 ASCII characters"),
        ("aavso", {"zpsys": "ab"}, {}, {}, "filter V is on the Vega system"),
        ("aavso", {}, {}, {"filters": {"V": "SG"}}, "filter SG is on the AB system"),
        ("aavso", {"band_group": "X"}, {}, {}, "code for band zg is not known"),
        ("tns", {}, {"off": None}, {}, "needs an upper limit before the first detection"),
        ("tns", {"mag": NAN, "mag_limit": 20}, {}, {}, "needs a detection"),
        ("tns", {"band_group": "X"}, {}, {}, "number for band V is not known"),
        ("tns", {}, {}, {"instrument_id": {"ZTF": 196}}, "no number for the camera 'Small'"),
        ("tns", {"camera": "ZTF, B"}, {}, {"instrument_id": {"ZTF": 196, "B": 1}}, "rows: exposures"),
        ("tns", {}, {"ra": NAN}, {}, "needs a position on the sky"),
        ("skyportal", {"band": "SDSS-G"}, {}, {}, "SDSS-G has none"),
        ("skyportal", {"zpsys": "instrumental"}, {}, {}, "band zg has no zero point"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(curve, tmp_path, name, columns, changes, options, message):
    for column, value in columns.items():
        curve.nightly.replace_column(column, [value] * 3)
    with pytest.raises(Unusable, match=message):
        written(name, replace(curve, **changes), tmp_path, **options)


def test_a_fact_that_only_the_user_has_is_asked_for():
    with pytest.raises(InputError, match=r"`group_id`, the TNS's number for your group.*`instrument_id`"):
        load_component("exporter", "tns", reporter="Our team")
    for options in ({"chart": "c" * 21}, {"chart": "a,b"}, {"filters": {"r": "RR"}}):
        with pytest.raises(InputError, match=next(iter(options))):
            load_component("exporter", "aavso", **OPTIONS["aavso"] | options)
