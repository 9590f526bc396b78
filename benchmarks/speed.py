"""scenephot's speed, as ratios measured in one run. docs/performance.md explains each figure."""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from scenephot._inputs.plate import deproject, project
from scenephot._testing.simulator import Simulation, simulate
from scenephot._testing.simulator.fields import FIELDS

COMMAND = [sys.executable, "-m", "scenephot"]
ONE_CORE = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
BASE = Simulation(size=700, bands=("r",), nights_on=8, nights_off=8, per_night=3, stars=80, targets=3)
CROWD = replace(BASE, size=2000, nights_on=2, nights_off=2, per_night=1, fwhm=(2.5, 3.5))
PARTS = ("startup", "growth", "kinds", "crowds", "search", "baselines", "nightly", "peers")
PLACES, EMPTY_ARCSEC = 30, 7.0  # of a search, and their least distance from what varies or moves
TURNS = 5  # of a run and then its baseline; one pair alone varies by a fifth on a shared machine
# A process inherits its parent's peak memory, so a small one must stand between this one and the run.
LAUNCHER = """import os, subprocess, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
print(status, time.perf_counter() - start, usage.ru_maxrss / 2**20)"""


@dataclass(frozen=True)
class Cost:
    wall: float
    gigabytes: float  # of the largest process
    stages: dict[str, float]
    frames: int
    targets: int
    report_megabytes: float


def run(config: Path, output: Path, *flags: str, resume: bool = False) -> Cost:
    """One run, from an empty cache unless it is to `resume`."""
    if not resume:
        shutil.rmtree(output, ignore_errors=True)
    command = [*COMMAND, "run", str(config), "--output", str(output), *flags]
    done = subprocess.run([sys.executable, "-c", LAUNCHER, *command], capture_output=True, check=True)
    status, wall, gigabytes = map(float, done.stdout.split())
    if status:
        sys.exit(f"this failed: {' '.join(command)}")
    summary = json.loads((output / "summary.json").read_text())
    report = sum(page.stat().st_size for page in output.glob("report.html")) / 1e6
    return Cost(
        wall, gigabytes, summary["seconds"], summary["frames"]["used"], len(summary["targets"]), report
    )


def startup(work: Path) -> None:
    times = []
    for _ in range(5):
        start = time.perf_counter()
        subprocess.run([*COMMAND, "--help"], capture_output=True, check=True, cwd=work)
        times.append(time.perf_counter() - start)
    print(f"--help: {statistics.median(times):.2f} s")


def growth(work: Path) -> None:
    fields = {
        "base": BASE,
        "10 × frames": replace(
            BASE, nights_on=10 * BASE.nights_on // 2, nights_off=10 * BASE.nights_off // 2, per_night=6
        ),
        "10 × targets": replace(BASE, targets=10 * BASE.targets),
    }
    costs = {
        name: run(simulate(work / "growth", field).config, work / "output", "--jobs", "2")
        for name, field in fields.items()
    }
    base = costs["base"]
    for name, cost in costs.items():
        print(
            f"{name} ({cost.frames} frames, {cost.targets} targets): {cost.wall:.1f} s, "
            f"×{cost.wall / base.wall:.1f}; "
            f"targets {cost.stages['targets']:.1f} s, "
            f"×{cost.stages['targets'] / base.stages['targets']:.1f}; "
            f"{cost.gigabytes:.2f} GB, ×{cost.gigabytes / base.gigabytes:.1f}; "
            f"report {cost.report_megabytes:.1f} MB"
        )


def simulated_run(settings: Simulation, work: Path) -> Cost:
    with tempfile.TemporaryDirectory(dir=work) as folder:
        return run(simulate(Path(folder), settings).config, work / "output", "--jobs", "2", "--no-report")


def kinds(work: Path) -> None:
    for name in ("cameras", "blend", "crowd", "young"):
        field = FIELDS[name]
        usual, large = (simulated_run(replace(field, per_night=n * field.per_night), work) for n in (1, 10))
        print(
            f"{name}: {usual.frames} frames in {usual.wall:.1f} s and {usual.gigabytes:.2f} GB; "
            f"{large.frames} frames take ×{large.wall / usual.wall:.1f} and "
            f"×{large.gigabytes / usual.gigabytes:.1f}"
        )


def crowds(work: Path) -> None:
    """On frames of one size, and then at one density."""
    for stars, size in ((400, 2000), (4000, 2000), (40_000, 2000), (400, 200), (4000, 632)):
        listed = min(CROWD.stars, stars // 20)
        cost = simulated_run(replace(CROWD, size=size, stars=listed, crowd=stars - listed, targets=1), work)
        print(
            f"{stars} stars on {size}² pixels: {2 * cost.stages['frames'] / cost.frames:.2f} core-seconds to "
            f"reduce a frame, {cost.wall:.1f} s in all, {cost.gigabytes:.2f} GB"
        )


def search(work: Path) -> None:
    """Places with no source, whose positions are to be fitted, against the same places held fixed."""
    truth, table = simulate(work / "search", replace(BASE, targets=1)), work / "places.csv"
    changing = [(target.ra, target.dec) for target in truth.targets.values()]
    changing += [(star.ra, star.dec) for star in truth.stars if star.variability or star.pmra or star.pmdec]
    centre = np.array(BASE.centre)
    arcsec = np.random.default_rng(1).uniform(-0.4, 0.4, (100, 2)) * BASE.size * BASE.pixel_scale
    taken = 3600 * project(np.array(changing), centre)
    empty = arcsec[np.linalg.norm(arcsec[:, None] - taken, axis=2).min(axis=1) > EMPTY_ARCSEC][:PLACES]
    seconds, (start, end) = {}, truth.season
    for position in ("fixed", "fit"):
        places = enumerate(deproject(empty / 3600, centre))
        rows = [f"place{k},{ra},{dec},{start},{end},{position}" for k, (ra, dec) in places]
        table.write_text("\n".join(["name,ra,dec,mjd_start,mjd_end,position", *rows]))
        flags = ("--jobs", "1", "--no-report", "--set", f"targets={table}")
        seconds[position] = run(truth.config, work / "output", *flags).stages["targets"]
    print(f"{len(empty)} empty places: fitted positions take ×{seconds['fit'] / seconds['fixed']:.1f}")


def acceptance_field(shared: Path, python: str, preset: str, work: Path) -> Path:
    folder = work / f"{preset}-1"
    if not (folder / "truth.json").exists():
        subprocess.run([python, shared / "acceptance" / "make_field.py", preset, folder], check=True)
    return folder


def baselines(shared: Path, python: str, work: Path) -> None:
    for preset in ("ccd", "deep"):
        field = acceptance_field(shared, python, preset, work)
        turns = []
        for _ in range(TURNS):
            cost = run(field / "config.yaml", work / "output", "--jobs", "2", "--no-report")
            baseline = float(subprocess.check_output([python, shared / "acceptance" / "floor.py", field]))
            turns.append((cost.wall / baseline, cost.stages["targets"] / baseline, cost))
        turns.sort(key=lambda turn: turn[0])
        (least, *_), (middle, _, cost), (most, *_) = turns[:: TURNS // 2]
        stages = ", ".join(f"{stage} {seconds:.1f}" for stage, seconds in cost.stages.items())
        print(
            f"{preset}: {cost.wall:.1f} s, {middle:.2f} baselines ({least:.2f} to {most:.2f}); targets "
            f"{statistics.median(turn[1] for turn in turns):.3f} baselines; "
            f"{cost.gigabytes:.2f} GB ({stages})"
        )


def nightly(shared: Path, python: str, work: Path) -> None:
    """A finished run gains one frame."""
    field, flags = acceptance_field(shared, python, "deep", work), ("--jobs", "2", "--no-report")
    config, earlier, tonight = field / "config.yaml", work / "earlier.txt", work / "tonight"
    earlier.write_text("".join(f"{path}\n" for path in sorted(field.glob("images/exp????.fits"))[:-1]))
    run(config, work / "yesterday", *flags, "--set", f"images={earlier}")
    shares, same = [], True
    for _ in range(TURNS):
        whole = run(config, work / "output", *flags)
        shutil.rmtree(tonight, ignore_errors=True)
        shutil.copytree(work / "yesterday", tonight)
        shares.append(run(config, tonight, *flags, resume=True).wall / whole.wall)
        same &= tables(tonight) == tables(work / "output")
    least, middle, most = sorted(shares)[:: TURNS // 2]
    print(
        f"one more frame: {middle:.2f} of a whole run ({least:.2f} to {most:.2f}); "
        f"the tables are {'the same' if same else 'NOT the same'}"
    )


def tables(output: Path) -> dict[Path, bytes]:
    return {table.relative_to(output): table.read_bytes() for table in output.rglob("*.ecsv")}


def peers(shared: Path, python: str, work: Path) -> None:
    field = acceptance_field(shared, python, "clean", work)
    cost = run(field / "config.yaml", work / "output", "--jobs", "1", "--no-report")
    ours = {
        "photutils_frame": cost.stages["frames"] / cost.frames,
        "astrophot_fit": cost.stages["targets"] / cost.targets,
    }
    environment = ONE_CORE | {"PYTHONPATH": str(shared / "acceptance")}
    for peer, seconds in ours.items():
        done = subprocess.run(
            [python, shared / "peers" / f"{peer}.py", field],
            capture_output=True,
            text=True,
            env=environment,
            cwd=work,  # AstroPhot writes a log where it runs
            check=False,
        )
        times = [json.loads(line)["cpu"] for line in done.stdout.splitlines() if line.startswith("{")]
        if done.returncode or not times:
            print(f"{peer}: not run ({done.stderr.strip().splitlines()[-1]})")
        else:
            theirs = statistics.mean(times)
            print(f"{peer}: {theirs:.1f} s against {seconds:.3f} s, ×{theirs / seconds:.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path("../shared"), help="holds acceptance/ and peers/")
    parser.add_argument(
        "--python", default=sys.executable, help="an interpreter that has GalSim and the peers"
    )
    parser.add_argument("--work", type=Path, help="keeps the rendered fields between runs")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"by default, all: {', '.join(PARTS)}")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}; the parts are {', '.join(PARTS)}")
    alone = {"startup": startup, "growth": growth, "kinds": kinds, "crowds": crowds, "search": search}
    with_suite = {"baselines": baselines, "nightly": nightly, "peers": peers}
    with tempfile.TemporaryDirectory() as temporary:
        work = (options.work or Path(temporary)).absolute()
        for part in options.parts or PARTS:
            if part in alone:
                alone[part](work)
            elif not (options.shared / "acceptance").is_dir():
                print(f"{part}: not run (there is no {options.shared})")
            elif subprocess.run([options.python, "-c", "import galsim"], capture_output=True).returncode:
                print(f"{part}: not run (it needs GalSim; see --python)")
            else:
                with_suite[part](options.shared.absolute(), options.python, work)


if __name__ == "__main__":
    main()
