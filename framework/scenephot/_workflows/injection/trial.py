"""The validation as a whole: plan, plant and tabulate the fakes of every band."""

from collections import defaultdict
from typing import Any

import numpy as np
from astropy.table import Table

from scenephot._core.errors import InputError, Unusable, commonest
from scenephot._core.numerics import FWHM_PER_SIGMA, MMAG_PER_FRACTION
from scenephot._core.psf import PSFModel
from scenephot._pipeline.execution.context import Context
from scenephot._results.analysis import Analysis
from scenephot._results.fluxes import flux_scale, surface_brightness
from scenephot._results.injection import Trial
from scenephot._results.reasons import main_reasons
from scenephot._results.words import some_of
from scenephot._stages.scene.band import Band
from scenephot._stages.scene.chips import on_focal_plane
from scenephot._version import FORMAT_VERSION
from scenephot._workflows.injection.judging import judge
from scenephot._workflows.injection.planning import (
    Fake,
    check_pasted,
    plan_drawn,
    plan_imitations,
    plan_pasted,
)
from scenephot._workflows.injection.planting import Recovered, recover

FEWEST_MEASURED = 3  # fakes; fewer give a bias no error
IMITATED_SHARE = 0.5  # of the targets; if fewer have an inferred host, fakes test the usual case
NOWHERE = -1e9  # the pixel of a target that lies on another field
FORM_REACH, FORM_SAMPLES = 8, 65  # the PSF is sampled out to 8σ, every quarter of a σ


def try_fakes(context: Context, analysis: Analysis) -> Trial:
    """Plant fakes in every band, measure them as targets are measured, and judge the result."""
    rng = np.random.default_rng(context.config.injection.seed)
    rows, pulls, failures = [], [], dict[str, str]()
    for key, fakes in _plan(context, analysis, rng).items():
        band = analysis.bands[key]
        for number, found in enumerate(recover(context, band, fakes), 1):
            if isinstance(found, str):
                failures[f"fake {number} in {key}"] = found
            else:
                rows.append({"band": key, **_row(found, band)})
                pulls.append(found.pulls)
    if len(rows) < min(FEWEST_MEASURED, context.config.injection.fakes):
        cause = commonest(failures) if failures else f"Only {len(rows)} places clear of stars were found"
        raise InputError(f"too few fakes could be measured. {cause}")
    if failures:
        context.warnings.append(f"{len(failures)} fakes could not be measured. {commonest(failures)}")
    table = Table(rows, meta={"format_version": FORMAT_VERSION})
    form = float(np.mean([form_factor(band, context.components.psf) for band in analysis.bands.values()]))
    finding, table["used"] = judge(table, np.concatenate(pulls, axis=1), form)
    return Trial(table, finding)


def _plan(context: Context, analysis: Analysis, rng: np.random.Generator) -> dict[str, list[Fake]]:
    """Pasted fakes in the bands that allow them; only if none does, drawn ones, so that the two never mix.

    A star cannot be pasted on a whole series, so the fakes that imitate a target are drawn.
    """
    options, bands = context.config.injection, analysis.bands
    radec = np.array([(target.ra, target.dec) for target in analysis.inputs.targets])
    shares = np.diff(np.linspace(0, options.fakes, len(bands) + 1).round()).astype(int)
    counts = dict(zip(bands, shares.tolist(), strict=True))
    inferred = {
        key: [one for one in analysis.measured if band in one.curves and one.curves[band].host_inferred]
        for key, band in bands.items()
    }
    ways = {"auto": ("imitated", "pasted", "drawn"), "paste": ("pasted",), "model": ("imitated", "drawn")}
    imitable = {one.target.name for own in inferred.values() for one in own}
    for way in ways[options.method]:
        if way == "imitated" and len(imitable) < IMITATED_SHARE * len(analysis.measured):
            continue
        plans, failures = {}, {}
        for key, band in bands.items():
            count, targets = counts[key], np.nan_to_num(band.series.tie.to_pixel(radec), nan=NOWHERE)
            try:
                if count and way == "imitated" and inferred[key]:
                    plans[key] = plan_imitations(band, targets, count, inferred[key], rng)
                elif count and way == "pasted":
                    resampled = context.components.solver.resamples
                    plans[key] = plan_pasted(band, targets, count, options, resampled, rng)
                elif count and way == "drawn" and (fakes := plan_drawn(band, targets, count, options, rng)):
                    plans[key] = fakes
            except Unusable as reason:
                failures[key] = str(reason)
        if way == "pasted":
            failures |= _too_few_pasted(analysis, plans, counts)
            plans = {key: fakes for key, fakes in plans.items() if key not in failures}
        verb = "given an inferred host" if way == "imitated" else way
        reasons = _failure_warnings(verb, failures)
        context.warnings.extend(reasons)
        if plans:
            return plans
    offer = ". `--set injection.method=model` draws them from the PSF model, a weaker test" * (
        way == "pasted"
    )
    raise InputError(("; ".join(reasons) or "the field has no room for fakes") + offer)


def _too_few_pasted(
    analysis: Analysis, plans: dict[str, list[Fake]], counts: dict[str, int]
) -> dict[str, str]:
    """Why some plans will not do, by band. A band's patches of sky count together."""
    failures: dict[str, str] = {}
    for patches in analysis.patches.values():
        own = {key: plans[key] for key in patches if key in plans}
        try:
            check_pasted(list(own.values()), sum(counts[key] for key in patches))
        except Unusable as reason:
            failures |= dict.fromkeys(own, str(reason))
    return failures


def _failure_warnings(verb: str, failures: dict[str, str]) -> list[str]:
    """`failures` are by band. The patches of sky of one band share a warning."""
    patches = defaultdict(list)
    for key in failures:
        patches[key.partition("@")[0]].append(key)
    return [
        f"fakes cannot be {verb} in band {some_of(keys)}: "
        + (main_reasons(failures[key] for key in keys) if len(keys) > 1 else failures[keys[0]])
        for keys in patches.values()
    ]


def _row(found: Recovered, band: Band) -> dict[str, Any]:
    fake, series = found.fake, band.series
    iq = float(np.mean(series.fwhm[fake.run])) / FWHM_PER_SIGMA
    ra, dec = series.tie.to_sky(fake.position[None])[0]
    focal_x, focal_y = on_focal_plane(series, fake.run[0], fake.position[None])[0]
    return {
        "method": "paste" if fake.pasted else "model",
        "star": fake.star,
        "galaxy": fake.galaxy,
        "ra": ra,
        "dec": dec,
        "chip": series.exposures[fake.run[0]].info.chip.name,
        "focal_x": focal_x,
        "focal_y": focal_y,
        "distance": np.hypot(*(fake.position - series.astrometry.position[fake.star]))
        if fake.pasted
        else np.nan,
        "mjd_start": series.mjd[fake.run[0]],
        "mjd_end": series.mjd[fake.run[-1]],
        "frames": len(fake.run),
        "iq": iq,
        "flux": fake.ratio * band.ratios.flux[fake.star] * flux_scale(band),
        "host_flux": found.host_flux * flux_scale(band),
        "host_surface_brightness": surface_brightness(band, found.host_brightness),
        "ratio": fake.ratio,
        "measured_ratio": found.ratio,
        "measured_ratio_err": found.error,
        "snr": found.snr,
        "position_error": np.hypot(*found.offset) if found.located else np.nan,
        "psf_bias_mmag": MMAG_PER_FRACTION * found.psf_bias,
        "host_inferred": fake.light is not None,
        "level_miss": found.level_miss * flux_scale(band),
        "level_err": found.level_error * flux_scale(band),
    }


def form_factor(band: Band, model: PSFModel) -> float:
    """F in Δf/f = −F Δ²/4σ² for a small miss Δ: σ² Σ|∇P|² / ΣP² on the reference, and 1 for a Gaussian."""
    exposure = band.series.exposures[band.series.reference]
    reduction, at = exposure.reduction, np.array([exposure.info.shape[::-1]]) / 2
    offsets = np.linspace(-FORM_REACH, FORM_REACH, FORM_SAMPLES)[None] * reduction.iq
    image, gradient = (draw(reduction.psf, at, offsets, offsets) for draw in (model.draw, model.gradient))
    return float(reduction.iq**2 * np.sum(gradient**2) / np.sum(image**2))
