"""A source on a host that no frame shows alone: what is a detection, and what `host_mag` does."""

import numpy as np
import pytest

import scenephot
from command import scenephot as command
from fields import config_of, make, run
from scenephot._config.loader import load_config
from scenephot._inputs.tables.targets import read_targets
from scenephot._inputs.target import HostMagnitude
from scenephot._results.report.curves import Tables, light_curve_charts
from scenephot._testing.simulator import sky

NUCLEUS_MAG = 20.0
NUCLEUS = 10 ** (0.4 * (25 - NUCLEUS_MAG))  # on the light curve's zero point


@pytest.fixture(scope="module")
def nuclear(tmp_path_factory):
    """A supernova at its host's centre. The nucleus is planted as a constant part of the target's flux."""

    def flux(band, mjd):
        return 100 * (NUCLEUS + 60 + (mjd - 60320))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sky, "HOST_OFFSET", 0.0)
        return make(tmp_path_factory.mktemp("nuclear"), nights_off=0, per_night=1, target_flux=flux)


def supernova(curve):
    return 60 + np.array(curve["time"]) - 60320


def test_a_plain_source_is_a_detection_with_its_level_shaded_and_its_assumption_stated(nuclear):
    result = run(nuclear)
    curve = result.nightly["sn"]
    assert np.all(curve["flux"] < 3 * curve["fluxerr"]) and np.isfinite(curve["mag"]).all()
    assert (
        np.isfinite(result.lightcurves["sn"]["mag"]).all()
        and np.isfinite(result.binned("sn", 99)["mag"]).all()
    )
    assert np.all(curve["magerr"] > 0.3) and np.isnan(curve["mag_limit"]).all()
    shade, dots = light_curve_charts(Tables(result.lightcurves["sn"], curve))[0].panels[0].points
    assert shade.style == "shade" and dots.error.max() < 0.1
    np.testing.assert_allclose(
        shade.y - shade.error, 25 - 2.5 * np.log10(curve["flux"] + curve["fluxerr_common"])
    )
    assert any("assumes that no unresolved host light" in warning for warning in result.warnings)


def test_host_mag_takes_out_the_nucleus_and_replaces_its_allowance(nuclear):
    result = run(nuclear, f"targets.0.host_mag={{rp: [{NUCLEUS_MAG}, 0.1]}}", report=True)
    curve, errors = result.lightcurves["sn"], result.errors["sn"]
    assert np.all(np.abs(curve["flux"] - supernova(curve)) < 3 * curve["fluxerr"])
    assert np.all(curve["fluxerr"] < 0.25 * NUCLEUS)
    np.testing.assert_allclose(errors["host_mag"], 0.0921 * NUCLEUS, rtol=1e-3)
    assert np.all(curve["fluxcov"] > errors["host_mag"][0] ** 2)
    assert not any("unresolved" in warning or "nucleus" in warning for warning in result.warnings)
    assert "host light of 20 ± 0.1 mag was allowed for in r" in (result.output / "report.html").read_text(
        "utf-8"
    )


def test_an_absent_source_stays_a_limit(tmp_path):
    truth = make(tmp_path, nights_off=0, per_night=2, target_flux=lambda band, mjd: 0.0)
    curve = run(truth).nightly["sn"]
    assert np.isnan(curve["mag"]).all() and not curve.meta["bands"]["r"]["detected_above_host"]


def test_host_mag_is_subtracted_from_a_bare_source_and_not_where_frames_measure_the_host(field, measured):
    given = "targets.0.host_mag={r: [22, 0.1]}"
    same = run(field, given).lightcurves["sn"]
    assert (
        np.array_equal(same["flux"], measured[1].lightcurves["sn"]["flux"])
        and not same.meta["bands"]["r"]["host_mag"]
    )
    bare = ("targets.0.host=none", "targets.0.position=fixed", "photometry.measure_off=true")
    without, less = run(field, *bare), run(field, *bare, given)
    for table in ("lightcurves", "off"):
        taken = getattr(without, table)["sn"]["flux"] - getattr(less, table)["sn"]["flux"]
        np.testing.assert_allclose(taken, 10 ** (0.4 * 3))
    assert any("was not subtracted" in one for one in run(field, *bare, given, "calibration=null").warnings)


def test_host_mag_is_read_from_a_table_and_its_mistakes_are_named(measured, tmp_path):
    (tmp_path / "targets.csv").write_text(
        "name,ra,dec,host_mag_r,host_mag_r_err,Host Mag R,Host Mag R Err\n"
        "a,1,2,21.7,0.1,21,0\nb,1,3,,,,\nc,1,4,20,,,\n"
    )
    (a, b), rejected = read_targets(
        load_config({"images": "*.fits", "targets": str(tmp_path / "targets.csv")})
    )
    assert a.host_mag == (HostMagnitude("r", 21.7, 0.1), HostMagnitude("R", 21, 0)) and not b.host_mag
    assert "host_mag.r.error: is required" in rejected["c"]
    done = command("check", measured[0].config, "--set", "targets.0.host_mag={R: [21, 0.1]}")
    assert "host_mag.R is not used: no frame is in this band" in done.stdout
    config = config_of(measured[0])
    config["targets"][0]["host_mag"] = {"r": 21.7}
    with pytest.raises(scenephot.InputError, match=r"a magnitude and its error, as in \[21.7, 0.1\]"):
        load_config(config)
