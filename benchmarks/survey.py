"""How a survey's cost grows, and whether its calibration's covariance is its scatter over many surveys."""

import argparse
import os
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import scenephot
from scenephot._testing.simulator import Mosaic, Simulation, simulate

BASE = Simulation(
    mosaic=Mosaic(),
    size=220,
    bands=("r",),
    nights_on=4,
    nights_off=2,
    dither=60,
    rotation=40,
    stars=170,
    galaxies=10,
    targets=6,
    catalog_error=0.01,
)
GROWN = {
    "2 × 2 chips, 12 exposures, 6 targets": BASE,
    "10 times the exposures": replace(BASE, nights_on=40, nights_off=20),
    "9 times the chips and targets": replace(BASE, mosaic=Mosaic(across=6), stars=1000, targets=54),
}
# So bright and bare that the calibration's error is most of a light curve's.
BARE = replace(BASE, host_magnitude=None, target_flux=lambda band, mjd: 2e5, nights_off=0, catalog_error=0.03)


def growth(work: Path) -> None:
    for number, (name, settings) in enumerate(GROWN.items()):
        truth = simulate(work / f"grown{number}", settings)
        before = os.times()
        result = scenephot.run(truth.config, output=truth.config.parent / "output", jobs=2, report=False)
        own, workers = np.subtract(os.times(), before)[:4].reshape(2, 2).sum(axis=1)
        print(
            f"{name}: {result.summary['frames']['used']} frames, {own + workers:.0f} core-seconds, "
            f"{own / (own + workers):.0%} of them in the main process"
        )


def covariance(work: Path, surveys: int) -> None:
    """The χ² of the targets' mean errors, which is 1 per target if the stated covariance is right."""
    whole, without = [], []
    for seed in range(1, surveys + 1):
        truth = simulate(work / f"bare{seed}", replace(BARE, seed=seed))
        result = scenephot.run(truth.config, output=truth.config.parent / "output", jobs=2, report=False)
        miss, variance = [], []
        for name, curve in result.lightcurves.items():
            true = truth.fluxes(name, curve["image"], np.array(curve["zp"]))
            weight = np.linalg.solve(curve["fluxcov"], true)
            miss.append(-2.5 * np.log10(weight @ curve["flux"] / (weight @ true)))
            variance.append((2.5 / np.log(10)) ** 2 / (weight @ true))
        shared = np.array(result.calibration_covariance()["magcov"])
        whole.append(miss @ np.linalg.solve(shared + np.diag(variance), miss) / len(miss))
        without.append(np.mean(np.square(miss) / variance))
    error = np.std(whole, ddof=1) / np.sqrt(surveys)
    print(f"χ² per target: {np.mean(whole):.2f} ± {error:.2f}")
    print(f"without calibration.fits: {np.mean(without):.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("growth", "covariance"))
    parser.add_argument("--surveys", type=int, default=20)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        if arguments.part == "growth":
            growth(Path(folder))
        else:
            covariance(Path(folder), arguments.surveys)
