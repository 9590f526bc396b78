"""scenephot as it is used in a notebook: astropy's objects go in, and a result shows itself."""

import json
import warnings
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
import yaml
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time
from matplotlib.figure import Figure

import scenephot
from scenephot._api import _with_plain_values
from scenephot._config.loader import load_config
from scenephot._inputs.tables.catalog import read_catalog
from scenephot._inputs.tables.images import list_images
from scenephot._inputs.tables.targets import read_targets

STORED = [Path(__file__).parent / "data" / name for name in ("format-1", "format-1-e0e613d")]
PLACE = SkyCoord(150.1, 2.2, unit="deg")


def loaded(folder, **keys):
    (config,) = _with_plain_values([{"images": "*.fits", "targets": PLACE} | keys], (), folder)
    return load_config(config)


def test_tables_give_the_files_result_and_the_stored_config_runs_again(measured, tmp_path, monkeypatch):
    truth, expected = measured
    (target,) = yaml.safe_load(truth.config.read_text())["targets"]
    monkeypatch.chdir(truth.config.parent)
    targets = QTable(
        {"Name": ["sn"], "place": SkyCoord([target["ra"]], [target["dec"]], unit="deg").galactic}
    )
    targets["start"], targets["end"] = (Time([mjd], format="mjd").tt for mjd in truth.season)
    config = {
        "images": Table({"file": sorted(Path("images").glob("*.fits"))}),
        "targets": targets,
        "calibration": {"catalog": Table.read("stars.csv"), "color": "g-i"},
        "exporters": ["snana"],
    }
    with pytest.warns(UserWarning, match="gave 1 warning.*`warnings`.*sn was not exported") as raised:
        result = scenephot.run(config, output=tmp_path, report=False)
    assert [one.filename for one in raised] == [__file__] and len(result.warnings) == 1
    np.testing.assert_allclose(result.lightcurves["sn"]["flux"], expected.lightcurves["sn"]["flux"], 1e-6)

    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(action="error"):
        stored = json.loads(Path("summary.json").read_text())["config"]
        again = scenephot.run(stored | {"exporters": []}, report=False)
    assert np.array_equal(again.lightcurves["sn"]["flux"], result.lightcurves["sn"]["flux"])


@pytest.mark.parametrize(
    "targets",
    [
        PLACE.galactic,
        SkyCoord([PLACE]),
        [PLACE],
        {"name": "sn", "coord": PLACE.fk4, "mjd_start": Time("2024-01-01")},
        [{"ra": PLACE.ra.to(u.hourangle), "dec": PLACE.dec.to(u.rad)}],
        QTable({"ra": [PLACE.ra.to(u.rad)], "dec": [PLACE.dec]}),
    ],
)
def test_a_target_takes_a_skycoord_or_angles(targets, tmp_path):
    ((target,), _) = read_targets(loaded(tmp_path, targets=targets))
    assert (target.ra, target.dec) == pytest.approx((150.1, 2.2), abs=1e-7)
    assert target.mjd_start in (None, 60310)


def test_what_cannot_be_meant_is_refused_and_leaves_no_file(tmp_path):
    for targets, message in (
        ({"coord": PLACE, "ra": 1.0}, "takes the place of `ra` and `dec`"),
        ({"ra": 1 * u.m, "dec": 2.0}, "ra: 1.0 m cannot be converted to deg"),
    ):
        with pytest.raises(scenephot.InputError, match=message):
            loaded(tmp_path, targets=targets)
    with pytest.raises(scenephot.InputError, match="unknown key 'solvr'"):
        loaded(tmp_path, targets=Table({"ra": [1.0], "dec": [2.0]}), solvr="dsp")
    assert not list(tmp_path.iterdir())


def test_a_table_keeps_its_proper_motions_and_its_gaps(measured, tmp_path):
    motion = {"pm_ra_cosdec": [0, 0] * u.mas / u.yr, "pm_dec": [3.6, 0] * u.arcsec / u.yr}
    coord = SkyCoord([10, 11], [20, 20], unit="deg", obstime="J2010", **motion)
    stars = Table({"coord": coord, "r": MaskedColumn([15.0, 16.0], mask=[False, True])})
    first, second = sorted(measured[0].config.parent.glob("images/*"))[:2]
    images = Table(
        {"path": [first, second], "mask": MaskedColumn([str(first) + "x", ""], mask=[False, True])}
    )
    config = loaded(tmp_path, calibration={"catalog": stars}, images=images)
    catalog = read_catalog(config)
    assert catalog.positions(Time("J2020").mjd)[1] == pytest.approx([20.01, 20])
    np.testing.assert_array_equal(catalog.magnitudes("r")[0], [15, np.nan])
    assert [entry.mask for entry in list_images(config)] == [Path(f"{first}x"), None]


@pytest.mark.parametrize("stored", [None, *STORED], ids=["today", "9ea1fac", "e0e613d"])
def test_a_result_plots_shows_its_scene_and_sums_itself_up(stored, measured):
    result = scenephot.load(stored) if stored else measured[1]
    name, curve = next(iter(result.lightcurves.items()))
    figure = result.plot(name)
    assert isinstance(figure, Figure) and figure._repr_png_().startswith(b"\x89PNG")
    drawn = np.concatenate([line.get_ydata() for line in figure.axes[0].lines])
    assert np.isin(result.nightly[name]["mag"], drawn).all()

    scene = result.scene(name)["r"]
    np.testing.assert_allclose(scene["data"] - scene["model"], scene["residual"], atol=0.01)
    assert list(scene["frames"]["image"][scene["frames"]["on"]]) == list(curve["image"][curve["band"] == "r"])
    assert scene["host"].ndim == 2 and scene["weight"].shape == scene["data"].shape

    text = repr(result)
    assert (
        f"{name}: {len(curve)} points until 2024-" in text and "frames used" in text and text.count("\n") < 6
    )
    with pytest.raises(scenephot.InputError, match=f"did you mean '{name}'"):
        result.plot(name.upper())
