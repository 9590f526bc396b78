"""Where and when fakes go: which star is copied onto which galaxy, on which run of frames."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenephot._config.models import Injection
from scenephot._core.errors import Unusable
from scenephot._core.numerics import FWHM_PER_SIGMA, Array, masked_median
from scenephot._stages.scene.band import Band
from scenephot._stages.scene.chips import frames_of
from scenephot._stages.scene.positions import Measured

REACH = 75.0  # from star to galaxy, in units of the seeing's σ: 150 pixels for σ = 2
MOST_LOSS = 1e-3  # of a fake's flux, to the frames' rotation and scale
FEWEST_FAKES, FEWEST_MODEL_STARS = 10, 3  # with fewer stars, their own faults cannot be told from a bias
FAKES_PER_STAR = 4  # a trial of a few fakes is not asked for as many stars
LEAST_STAR_SNR = 50.0  # on one frame
LEAST_FAKE_SNR = 12.0  # over a run
DRAWN_SNR = 100.0  # a drawn fake brings no noise of its star, so it may be brightened to this
FAINT_SHARE = 0.3  # of the fakes, which are dimmed further to span the S/N
PASTED_SPREAD, DRAWN_SPREAD = 1.2, 0.5  # rms offset from the galaxy, in σ and in FWHM: on its core and disc
BRIGHT_PREFERENCE = 4  # stars are picked by this power of their S/N, since a bright one adds less noise
LEAST_GALAXY_SIZE = 1.05  # in units of the stars' size
CLEARANCE_FWHM = 2  # between a fake's stamp and anything that may vary
EDGE_MARGIN = 0.1  # share of the frame kept free of fakes, so that dithered frames still hold them
BLANK_TRIES = 10  # places drawn per fake on blank sky, since many lie too near a star
IMITATION_SPREAD = 1.2  # rms offset from the galaxy, in FWHM: a few fall on its nucleus, and most on its disc
IMITATIONS_PER_GALAXY = 5  # more would only repeat what that galaxy has shown
RUNS_WANTED, USUAL_RUN = 8, 4  # a long series is cut into this many runs; a short one into runs this long


@dataclass(frozen=True)
class Fake:
    star: int  # the model, among the series' stars
    galaxy: int  # -1 on blank sky
    run: Array  # the frames on which it shines, as indices in the series
    position: Array  # (2,) on the reference
    ratio: float  # r
    pasted: bool  # False if it is drawn from the PSF model
    seed: int
    light: Array | None = None  # (run,) a target's light curve over its peak, if the fake imitates one


def plan_pasted(
    band: Band, targets: Array, count: int, options: Injection, resampled: bool, rng: np.random.Generator
) -> list[Fake]:
    """Up to `count` fakes, one per place and run. Raises `Unusable` if the patch of sky allows none.

    The places are galaxies. A patch that has none gets its fakes on blank sky, so that a survey's are spread.
    """
    series = band.series
    sigma = float(np.median(series.fwhm)) / FWHM_PER_SIGMA
    galaxies, snr = _galaxies(band, targets), _model_snr(band)
    centres = galaxies if len(galaxies) else _blank_sky(band, targets, count, rng)
    if not len(centres):
        raise Unusable("the reference frame shows no place clear of stars and targets")
    runs = _runs_at(band, centres, 0.0 if resampled else REACH)
    places = [(place, run) for place, own in enumerate(runs) for run in own if len(run) > 1]
    if not places:
        raise Unusable(
            "no two frames in a row are aligned up to a translation, with others left for the host"
        )
    fakes: list[Fake] = []
    for place, run in (places[index] for index in rng.permutation(len(places))):
        distance = np.linalg.norm(series.astrometry.position - centres[place], axis=1)
        measured = np.isfinite(band.star_flux[run]).all(axis=0)
        suitable = (distance < REACH * sigma) & (snr > LEAST_STAR_SNR) & measured
        if suitable.any():
            star = _pick_star(suitable * snr, rng)
            wanted = centres[place] + rng.normal(0, PASTED_SPREAD * sigma, 2)
            position, loss = _landing(band, run, series.astrometry.position[star], wanted, resampled)
            if loss < MOST_LOSS:
                ratio = _ratio(snr[star], run, options.dimming, rng)
                galaxy = place if len(galaxies) else -1
                fakes.append(Fake(star, galaxy, run, position, ratio, True, _seed(rng)))
        if len(fakes) == count:
            break
    if not fakes:
        raise Unusable("no place for a fake has a bright, steady star nearby")
    return fakes


def check_pasted(patches: Sequence[Sequence[Fake]], count: int) -> None:
    """Raise `Unusable` if a band's patches of sky together put too few of `count` fakes on galaxies."""
    hosted = [[fake for fake in own if fake.galaxy >= 0] for own in patches]
    fakes, stars = sum(map(len, hosted)), sum(len({fake.star for fake in own}) for own in hosted)
    if fakes < min(FEWEST_FAKES, count) or stars < min(FEWEST_MODEL_STARS, count // FAKES_PER_STAR):
        raise Unusable(
            f"few galaxies have a bright, steady star nearby (fakes: {fakes}, model stars: {stars})"
        )


def plan_drawn(
    band: Band, targets: Array, count: int, options: Injection, rng: np.random.Generator
) -> list[Fake]:
    """Fakes from the PSF model: on galaxies, one per run, and then on blank sky."""
    series, galaxies, snr = band.series, _galaxies(band, targets), _model_snr(band)
    if len(band.frames) < 2 or not snr.any():
        raise Unusable("it needs two frames and a steady star")
    places = [(galaxy, run) for galaxy, runs in enumerate(_runs_at(band, galaxies, 0.0)) for run in runs]
    chosen = [(g, run, galaxies[g]) for g, run in (places[i] for i in rng.permutation(len(places))[:count])]
    blank = _blank_sky(band, targets, count, rng)[: count - len(chosen)]
    chosen += [
        (-1, runs[rng.integers(len(runs))], at)
        for at, runs in zip(blank, _runs_at(band, blank, 0.0), strict=True)
        if runs
    ]
    fakes = []
    for galaxy, run, at in chosen:
        star = _pick_star(snr, rng)
        position = at + rng.normal(0, DRAWN_SPREAD * np.median(series.fwhm), 2)
        ratio = _ratio(snr[star], run, max(options.dimming, DRAWN_SNR / snr[star] / np.sqrt(len(run))), rng)
        fakes.append(Fake(star, galaxy, run, position, ratio, False, _seed(rng)))
    return fakes


def plan_imitations(
    band: Band, targets: Array, count: int, originals: Sequence[Measured], rng: np.random.Generator
) -> list[Fake]:
    """Drawn fakes with the windows and light curves of `originals`, so that their hosts are inferred too."""
    series, galaxies, snr = band.series, _galaxies(band, targets), _model_snr(band)
    if not len(galaxies) or not snr.any():
        raise Unusable("it needs a steady star, and a galaxy clear of stars and targets")
    fakes, star = [], int(np.argmax(snr))
    for galaxy in np.tile(rng.permutation(len(galaxies)), IMITATIONS_PER_GALAXY)[:count].tolist():
        original = originals[int(rng.integers(len(originals)))]
        curve, run = original.curves[band], band.frames[series.is_on(original.target)[band.frames]]
        measured = series.mjd[curve.frames[curve.on]]
        flux = np.maximum(curve.flux, np.sqrt(curve.covariance.diagonal()))  # a fake cannot be negative
        light = np.interp(series.mjd[run], np.sort(measured), flux[np.argsort(measured)])
        position = galaxies[galaxy] + rng.normal(0, IMITATION_SPREAD * np.median(series.fwhm), 2)
        ratio = float(light.max() / band.ratios.flux[star])
        fakes.append(Fake(star, galaxy, run, position, ratio, False, _seed(rng), light / light.max()))
    return fakes


def _runs_at(band: Band, places: Array, reach: float) -> list[list[Array]]:
    """For each place, the runs among the frames that belong to it; none if no frame is left for the host."""
    own = [band.frames[holds[band.frames]] for holds in frames_of(band.series, places)]
    distinct = {frames.tobytes(): frames for frames in own}
    runs = {
        key: aligned_runs(band, frames, reach) if len(frames) > 1 else [] for key, frames in distinct.items()
    }
    return [runs[frames.tobytes()] for frames in own]


def aligned_runs(band: Band, frames: Array, reach: float) -> list[Array]:
    """Consecutive `frames` among which ¼ reach² (Δθ² + (Δλ/λ)²) stays under `MOST_LOSS`; `reach` is in σ.

    Runs are kept short: the other frames must give the host, and each run is a new place for a fake.
    """
    linear = band.series.linear_maps
    longest = max(len(frames) // RUNS_WANTED, min(len(frames) // 2, USUAL_RUN), 1)
    runs: list[list[int]] = []
    for frame in frames.tolist():
        if runs and len(runs[-1]) < longest:
            change = (
                np.sum((linear[runs[-1]] @ np.linalg.inv(linear[frame]) - np.eye(2)) ** 2, axis=(1, 2)) / 2
            )
            if reach**2 * change.max() / 4 < MOST_LOSS:
                runs[-1].append(frame)
                continue
        runs.append([frame])
    return [np.array(run) for run in runs]


def _landing(band: Band, run: Array, star: Array, wanted: Array, resampled: bool) -> tuple[Array, float]:
    """Where one whole-pixel shift of the star lands on the reference, and the flux lost to its spread."""
    if resampled:
        return star + np.round(wanted - star), 0.0
    mappings = [band.series.astrometry.mappings[frame] for frame in run]
    shift = np.round(np.diff(mappings[0].apply(np.array([star, wanted])), axis=0))
    landings = np.concatenate([mapping.invert(mapping.apply(star[None]) + shift) for mapping in mappings])
    miss = np.sum((landings - landings.mean(axis=0)) ** 2, axis=1)
    return landings.mean(axis=0), float(np.mean(miss / (band.series.fwhm[run] / FWHM_PER_SIGMA) ** 2) / 4)


def _model_snr(band: Band) -> Array:
    """Each star's usual S/N on a frame; 0 unless it is steady and still."""
    error, suitable = band.ratios.error, band.ratios.steady & ~band.series.astrometry.motion.any(axis=1)
    return np.where(suitable, masked_median(1 / error, np.isfinite(error), axis=0), 0)


def _galaxies(band: Band, targets: Array) -> Array:
    reduction = band.series.exposures[band.series.reference].reduction
    objects = reduction.objects
    extended = objects.whole & (objects.size > LEAST_GALAXY_SIZE * reduction.iq)
    extended[reduction.stars.index] = False
    positions: Array = objects.position[extended][_clear(band, targets, objects.position[extended])]
    return positions


def _blank_sky(band: Band, targets: Array, count: int, rng: np.random.Generator) -> Array:
    """Up to `count` places on the reference frame."""
    shape = band.series.exposures[band.series.reference].info.shape[::-1]
    places = rng.uniform(EDGE_MARGIN, 1 - EDGE_MARGIN, (BLANK_TRIES * count, 2)) * shape
    return np.asarray(places[_clear(band, targets, places)][:count])


def _clear(band: Band, targets: Array, positions: Array) -> Array:
    """Away from all that may vary or move, which no static host can model."""
    series = band.series
    objects = series.exposures[series.reference].reduction.objects
    others = np.r_[targets, series.astrometry.position, objects.position[~objects.whole]]
    gap = np.linalg.norm(positions[:, None] - others, axis=2).min(axis=1)
    clear: Array = gap > band.stamping.radius + CLEARANCE_FWHM * np.median(series.fwhm)
    return clear


def _pick_star(snr: Array, rng: np.random.Generator) -> int:
    preference = snr**BRIGHT_PREFERENCE
    return int(rng.choice(len(snr), p=preference / np.sum(preference)))


def _ratio(star_snr: float, run: Array, dimming: float, rng: np.random.Generator) -> float:
    """The fake's flux over its star's: `dimming`, or for FAINT_SHARE of them log-uniform below that."""
    faintest = min(LEAST_FAKE_SNR / (star_snr * np.sqrt(len(run))), dimming)
    return float(dimming * (faintest / dimming) ** max(1 - rng.random() / FAINT_SHARE, 0))


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))
