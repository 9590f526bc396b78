"""What a user must be told about a run and its targets. docs/warnings.md says what to do about each."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from scenephot._results.analysis import Analysis
from scenephot._results.diagnostics.photometry import star_night_chi2
from scenephot._results.losses import lost_bands
from scenephot._results.notes import frame_warnings
from scenephot._results.reasons import main_reasons
from scenephot._results.scene_warnings import scene_warnings
from scenephot._results.words import MOST_NAMED, counted, some_of
from scenephot._stages.scene.measurement import Flag
from scenephot._stages.scene.positions import Measured
from scenephot._stages.series.fields import Field
from scenephot._stages.series.registration import ELSEWHERE

if TYPE_CHECKING:
    from astropy.table import Table

NEGATIVE_SIGMA = 5.0  # noise alone does not make a flux so negative
MOST_FRAMES = 0.5  # the share of frames above which a fault belongs to the target, not to a frame
VARIES_WHEN_OFF_CHI2 = 9.0  # per frame outside the window
HIGH_NIGHT_CHI2 = 3.0  # per degree of freedom: the errors are then too small by a factor of 1.7 or more
FALSE_ALARM = 1e-4  # the chance of such a χ² from honest errors; a run may have a hundred light curves
ALIASED_FWHM = 2.2  # pixels; sharper stars hold detail that no interpolation between pixels recovers
ALIASED_SHARE = 0.25  # of a band's frames; fewer have little say in the host and the position
FIGURE = re.compile(r"(?<![\w.-])\d+(\.\d+)?")
"""A number that is not part of a name. Warnings that differ only in these are of one kind."""


def each_once(warnings: Iterable[str], analysis: Analysis) -> list[str]:
    """Of a band's warnings that recur from one patch of sky to the next, the first stands for all."""
    if len(analysis.inputs.fields) < 2:
        return list(dict.fromkeys(warnings))
    kinds = defaultdict(list)
    for warning in dict.fromkeys(warnings):
        band, _, text = warning.partition(": ")
        of_band = band.startswith("band ")
        kinds[(band.partition("@")[0], FIGURE.sub("", text)) if of_band else (band, text)].append(warning)
    return [
        f"{first} (and {counted(len(others), 'like warning')} from other patches of sky)" if others else first
        for first, *others in kinds.values()
    ]


def gravest_warnings(analysis: Analysis, nightly: Mapping[str, "Table"]) -> list[str]:
    """Those that lead the list: what was lost, and errors that the data contradict."""
    return [
        *lost_bands(analysis),
        *_same_night_warnings(analysis, nightly),
        *_set_aside_warnings(analysis),
        *(f"{name} was not measured: {reason}" for name, reason in analysis.unmeasured.items()),
    ]


def run_warnings(analysis: Analysis) -> list[str]:
    """Those of each measured target, and then what was assumed about the frames."""
    warnings = [f"{name} {text}" for name, texts in each_targets_warnings(analysis).items() for text in texts]
    if not analysis.inputs.catalog and not all(band.zero_point for band in analysis.bands.values()):
        warnings.append(
            "there is no catalog, so fluxes are instrumental: counts on each band's reference frame"
        )
    warnings += _comparison_star_warnings(analysis)
    return warnings + frame_warnings(analysis.reduced.exposures.values())


def each_targets_warnings(analysis: Analysis) -> dict[str, list[str]]:
    """By the name of each measured target, which they follow."""
    field_of = {target.name: field for field in analysis.inputs.fields for target in field.targets}
    return {
        one.target.name: [*target_warnings(one), *_patch_warnings(one, field_of[one.target.name], analysis)]
        for one in analysis.measured
    }


def _patch_warnings(one: Measured, field: Field, analysis: Analysis) -> Iterator[str]:
    """A frame that serves any patch of sky is not set aside, so nothing else tells that this one lost it."""
    target, groups = one.target, {band.series.group for band in one.curves}
    used = {band.series.exposures[frame].info.label for band in one.curves for frame in band.frames}
    lost = [
        Path(frame.label).name
        for frame in (analysis.inputs.frames[index] for index in field.frames)
        if frame.label not in used and frame.label not in analysis.set_aside and frame.band_group in groups
        if target.is_on(np.array([frame.mjd]), np.array([frame.template]))[0]
        and frame.holds(target.ra, target.dec)
    ]
    if lost:
        yield (
            f"has no flux on {len(lost)} of its frames: they serve another patch of sky, but could not be "
            f"used in its own ({some_of(lost)})"
        )


def _comparison_star_warnings(analysis: Analysis) -> Iterator[str]:
    used: dict[str, set[int]] = defaultdict(set)
    for band in analysis.bands.values():
        if band.zero_point and band.series.has_stars:
            used[band.series.group] |= set(band.series.catalog_row[band.zero_point.used].tolist())
    for group, rows in used.items():
        if idle := [
            str(star.entry) for star in analysis.inputs.comparison_stars if star.catalog_row not in rows
        ]:
            yield f"band {group}: of calibration.stars, {some_of(idle)} did not serve for the zero point"


def resampling_warnings(analysis: Analysis) -> Iterator[str]:
    """For a solver that resamples the frames."""
    for name, band in analysis.bands.items():
        sharp = [band.series.exposures[frame].reduction.fwhm < ALIASED_FWHM for frame in band.frames]
        if np.mean(sharp) > ALIASED_SHARE:
            yield (
                f"band {name}: {sum(sharp)} of {len(sharp)} frames are too sharp to be resampled well, "
                f"with a FWHM under {ALIASED_FWHM} pixels, so errors may be too small; "
                "the dsp solver does not resample"
            )


def _set_aside_warnings(analysis: Analysis) -> Iterator[str]:
    """That a chip of a mosaic holds no target is no fault."""
    chips = {frame.label for frame in analysis.inputs.frames if len(frame.chip.names) > 1}
    set_aside = {
        label: reason
        for label, reason in analysis.set_aside.items()
        if reason != ELSEWHERE or label not in chips
    }
    if set_aside:
        frames = f"{len(set_aside)} frames were" if len(set_aside) > 1 else "1 frame was"
        yield f"{frames} set aside; frames.ecsv gives the reasons: {main_reasons(set_aside.values())}"


def _same_night_warnings(analysis: Analysis, nightly: Mapping[str, "Table"]) -> Iterator[str]:
    found: dict[str, list[tuple[float, str]]] = defaultdict(list)
    for name, table in nightly.items():
        for band in dict.fromkeys(table["band"]):
            chi2, dof = (np.sum(table[column][table["band"] == band]) for column in ("chi2", "dof"))
            if _is_far_above_one(chi2, dof):
                found[band].append((chi2 / dof, name))
    for band, targets in found.items():
        worst = [f"{chi2:.1f} for {name}" for chi2, name in sorted(targets, reverse=True)[:MOST_NAMED]]
        others = f" (and high for {len(targets) - len(worst)} more)" * (len(targets) > len(worst))
        yield (
            f"band {band}: exposures of the same night disagree, with a χ² per degree of freedom of "
            f"{', '.join(worst)}{others}; unless the source varies within hours, its errors are too small"
        )
    for name, band in analysis.bands.items():
        chi2, dof = (np.sum(part) for part in star_night_chi2(band))
        if _is_far_above_one(chi2, dof):
            yield (
                f"band {name}: even the steady stars disagree within nights, with a χ² per degree of freedom "
                f"of {chi2 / dof:.1f}, so the errors of this band are too small"
            )


def _is_far_above_one(chi2: float, dof: int) -> bool:
    return bool(dof and chi2 > HIGH_NIGHT_CHI2 * dof and special.chdtrc(dof, chi2) < FALSE_ALARM)


def why_unmeasured(one: Measured) -> str:
    reasons = [f"band {band}: {reason}" for band, reason in one.failures.items()]
    return "; ".join(reasons) or "its frames are unusable"


def target_warnings(one: Measured) -> Iterator[str]:
    """Each follows the target's name."""
    curves = one.curves.values()
    if one.failures:
        yield f"was not measured in {why_unmeasured(one)}"
    yield from scene_warnings(one)
    if one.target.position == "fit" and not one.position_bands:
        yield "is too faint to locate, or not where it was given, and was measured at that position"
    if any(np.any(c.flux < -NEGATIVE_SIGMA * np.sqrt(c.covariance.diagonal())) for c in curves):
        yield (
            "has clearly negative fluxes: there is more light at its place outside its window than inside; "
            "check mjd_start and mjd_end"
        )
    elif any(curve.off_chi2 > VARIES_WHEN_OFF_CHI2 or curve.shines_outside for curve in curves):
        yield "seems to vary outside its window, which biases the host; check mjd_start and mjd_end"
    if np.mean(np.hstack([curve.flags & Flag.POOR_FIT for curve in curves]) > 0) > MOST_FRAMES:
        advice = "; if they show a galaxy, set `host: fit`" * (one.target.host == "none")
        yield f"is fitted poorly on most frames: see its residuals in the report{advice}"
    lost = Counter(
        reason
        for band, curve in one.curves.items()
        for frame, reason in curve.left_out.items()
        if band.series.is_on(one.target)[frame]
    )
    for reason, count in lost.items():
        yield f"has no flux on {count} of its frames: {reason}"
