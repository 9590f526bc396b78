"""Light curves in bins of days."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import scenephot
from fields import run
from scenephot._results.tables.binned import binned_table


def planted(flux, sky, common):
    """Two exposures on each of ten nights, whose shot noise follows their flux."""
    time = 60000.9 + np.repeat(np.arange(10), 2) + np.tile([0, 0.2], 10) + 0.05 * np.sin(np.arange(20))
    covariance = np.diag(sky**2 + np.abs(flux)) + common**2
    columns = {"time": time, "flux": flux, "fluxerr": np.sqrt(covariance.diagonal()), "fluxcov": covariance}
    curve = Table(columns, meta={"bands": {"r": {"band_group": "r", "cameras_apart": False}}})
    curve["band"], curve["zp"], curve["zpsys"], curve["flags"] = "r", 25.0, "ab", 0
    return curve, Table({"sky": sky})


def test_a_shared_error_does_not_average_down_and_correlates_the_bins():
    binned = binned_table(*planted(np.zeros(20), np.full(20, 10.0), common=4.0), days=5, limit_sigma=3)
    assert list(binned["exposures"]) == [10, 10]
    np.testing.assert_allclose(binned["fluxcov"], [[26, 16], [16, 26]])
    np.testing.assert_allclose(binned["mag_limit"], 25 - 2.5 * np.log10(3 * np.sqrt(26)))


def test_weights_follow_the_sky_and_never_the_flux():
    flux, sky = np.tile([100.0, 10_000.0], 10), np.repeat([1.0, 2.0], 10)
    flux[10:] *= 2
    (row,) = binned_table(*planted(flux, sky, common=1.0), days=30, limit_sigma=3)
    assert row["flux"] == pytest.approx(5050 * (1 + 2 / 4) / (1 + 1 / 4))


@pytest.mark.parametrize(
    ("days", "exposures"), [(1, [2] * 10), (3, [6, 6, 6, 2]), (2.4, [4, 6, 4, 6]), (0.01, [1] * 20)]
)
def test_only_bins_under_a_day_split_a_night(days, exposures):
    assert list(binned_table(*planted(np.ones(20), np.ones(20), 1.0), days, 3)["exposures"]) == exposures


def test_a_run_writes_what_its_result_gives_later(field):
    result = run(field, "photometry.bin_days=45")
    written = Table.read(result.output / result.summary["targets"]["sn"]["files"]["binned"])
    later, curve = scenephot.load(result.output).binned("sn", 45), result.lightcurves["sn"]
    assert list(later["exposures"]) == [6, 2] and list(later["exptime"]) == [1800, 600]
    assert later.colnames == result.nightly["sn"].colnames and written.meta["bin_days"] == 45
    np.testing.assert_allclose(written["fluxcov"], later["fluxcov"])
    assert later["flux"][1] == pytest.approx(
        result.nightly["sn"]["flux"][-1], abs=0.05 * curve["fluxerr"][-1]
    )
    for days in (0, -1, np.nan, "7"):
        with pytest.raises(scenephot.InputError, match="days should be a positive number"):
            result.binned("sn", days)


@pytest.mark.parametrize("stored", ["format-1", "format-1-e0e613d"])
def test_an_output_of_each_release_can_be_binned(stored):
    result = scenephot.load(Path(__file__).parents[1] / "data" / stored)
    name, curve = next(iter(result.lightcurves.items()))
    binned = result.binned(name, 100)
    assert len(binned) == len(set(curve["band"])) and binned["exposures"].sum() == len(curve)
    assert curve["flux"].min() < binned["flux"].min() and binned["flux"].max() < curve["flux"].max()
