"""The last stage: from an analysis to the files of its output folder."""

import platform
from collections import Counter
from importlib.metadata import version
from typing import Any

import numpy as np
from astropy.table import Table

from scenephot._core.exporter import LightCurve
from scenephot._pipeline.execution.context import Context
from scenephot._results.analysis import Analysis
from scenephot._results.cameras import describe_cameras
from scenephot._results.diagnostics.band import diagnose
from scenephot._results.diagnostics.cameras import camera_offsets
from scenephot._results.diagnostics.finding import Finding
from scenephot._results.files.calibration import write_calibration
from scenephot._results.files.exports import write_exports
from scenephot._results.files.folder import Folder, open_folder, plain
from scenephot._results.files.scenes import write_scene
from scenephot._results.injection import Trial
from scenephot._results.losses import lost_bands, target_losses
from scenephot._results.result import Result
from scenephot._results.tables.binned import binned_table
from scenephot._results.tables.catalog import catalog_table
from scenephot._results.tables.curves import light_curve
from scenephot._results.tables.errors import error_table
from scenephot._results.tables.frames import frame_table
from scenephot._results.tables.groups import group_tables
from scenephot._results.tables.stars import star_table
from scenephot._results.warnings import each_once, gravest_warnings
from scenephot._stages.scene.band import Band
from scenephot._version import FORMAT_VERSION, __version__


def publish(context: Context, analysis: Analysis, report: bool, trial: Trial | None = None) -> Result:
    config = context.config
    with open_folder(config.output) as folder:
        with context.timed("output"):
            curves, errors, targets = _write_targets(context, analysis, folder)
            frames, stars = frame_table(analysis), star_table(analysis)
            folder.table("frames.ecsv", frames)
            folder.table("stars.ecsv", stars)
            _write_calibration(context, analysis, folder)
            for band in analysis.bands.values():
                for name, text in band.zero_point.files.items() if band.zero_point else ():
                    folder.text(f"passbands/{name}", text)
            exposures, nightly = {c.name: c.exposures for c in curves}, {c.name: c.nightly for c in curves}
            groups = group_tables(analysis.measured, exposures)
            grouped = _write_groups(analysis, groups, folder)
        with context.timed("diagnostics"):
            findings = {
                key: _findings(band, analysis, exposures, nightly) for key, band in analysis.bands.items()
            }
        summary = {
            "format_version": FORMAT_VERSION,
            "versions": _versions(context),
            "config": config.resolved(),
            "frames": {
                "input": len(frames),
                "used": frames["used"].sum(),
                "from_cache": len(analysis.reduced.cached),
            },
            "bands": _describe_bands(analysis.bands, findings),
            "targets": targets,
            "groups": grouped,
            "unmeasured": analysis.unmeasured,
            "lost_bands": list(lost_bands(analysis)),
            "remarks": analysis.inputs.remarks,
            "warnings": each_once([*gravest_warnings(analysis, nightly), *context.warnings], analysis),
        }
        if trial:
            summary["injection"] = trial.finding.figures
            folder.table("injection.ecsv", trial.table)
        result = Result(
            output=config.output,
            lightcurves=exposures,
            nightly=nightly,
            off={curve.name: curve.off for curve in curves if curve.off is not None},
            frames=frames,
            stars=stars,
            summary=plain(summary),
            injection=trial.table if trial else None,
            groups=groups,
            errors=errors,
        )
        if report:
            with context.timed("report"):
                from scenephot._pipeline.reporting import write_report

                write_report(context, analysis, result, findings, trial.finding if trial else None, folder)
        result.summary["seconds"] = {**context.seconds, "total": sum(context.seconds.values())}
        folder.json("summary.json", result.summary)
    return result


def _write_calibration(context: Context, analysis: Analysis, folder: Folder) -> None:
    if analysis.measured:
        write_calibration(analysis.measured, folder.path("calibration.fits"))
    options = context.config.calibration
    if catalog := catalog_table(list(analysis.bands.values()), options.color if options else None):
        folder.table("catalog.ecsv", catalog)


def _write_groups(analysis: Analysis, groups: dict[str, Table], folder: Folder) -> dict[str, Any]:
    return {
        one.target.name: {
            "members": table.meta["members"],
            "file": folder.table(f"groups/{one.target.file_stem}.ecsv", table),
        }
        for one in analysis.measured
        if (table := groups.get(one.target.name)) is not None
    }


def _findings(
    band: Band, analysis: Analysis, exposures: dict[str, Table], nightly: dict[str, Table]
) -> dict[str, Finding]:
    names, group = [one.target.name for one in analysis.measured if band in one.curves], band.series.group
    nights = [nightly[name]["time", "chi2", "dof"][nightly[name]["band_group"] == group] for name in names]
    offsets = camera_offsets([exposures[name] for name in names], group)
    return diagnose(band, nights) | ({"camera_offsets": offsets} if offsets else {})


def _write_targets(
    context: Context, analysis: Analysis, folder: Folder
) -> tuple[list[LightCurve], dict[str, Table], dict[str, Any]]:
    curves, errors, described = {}, {}, {}
    photometry = context.config.photometry
    for one in analysis.measured:
        curve, stem = light_curve(one, context.config), one.target.file_stem
        errors[curve.name] = error_table(one, curve.exposures)
        files = {
            "lightcurve": folder.table(f"lightcurves/{stem}.ecsv", curve.exposures),
            "nightly": folder.table(f"lightcurves/{stem}.nightly.ecsv", curve.nightly),
            "errors": folder.table(f"errors/{stem}.ecsv", errors[curve.name]),
            "scene": f"scenes/{stem}.fits",
        }
        write_scene(one, folder.path(files["scene"]))
        described[curve.name] = {
            **curve.exposures.meta,
            "exposures": len(curve.exposures),
            **target_losses(analysis, one),
            "files": files,
        }
        if (table := curve.off) is not None:
            files["off"] = folder.table(f"lightcurves/{stem}.off.ecsv", table)
            described[curve.name]["off_chi2"] = np.mean((table["flux"] / table["fluxerr"]) ** 2)
        if days := photometry.bin_days:
            binned = binned_table(curve.exposures, errors[curve.name], days, photometry.limit_sigma)
            files["binned"] = folder.table(f"lightcurves/{stem}.binned.ecsv", binned)
        curves[one.target] = curve
    exports = write_exports(context.components.exporters, curves, folder)
    context.warnings.extend(exports.warnings)
    for name, own in exports.of_targets.items():
        described[name]["files"] |= {f"export_{exporter}": file for exporter, file in own.items()}
    return list(curves.values()), errors, described


def _describe_bands(bands: dict[str, Band], findings: dict[str, dict[str, Finding]]) -> dict[str, Any]:
    """A band with several spellings is also listed under each, with the number of frames so spelt."""
    described = {key: _describe_band(band, findings[key]) for key, band in bands.items()}
    for key, band in bands.items():
        for spelling, frames in Counter(band.series.spelling[band.frames].tolist()).items():
            alias = spelling + key.removeprefix(band.series.band)
            described.setdefault(alias, described[key] | {"frames": frames, "part_of": key})
    return described


def _describe_band(band: Band, findings: dict[str, Finding]) -> dict[str, Any]:
    series = band.series
    return {
        "reference": series.exposures[series.reference].info.label,
        "frames": len(band.frames),
        "stars": len(band.magnitude),
        "variable_stars": band.ratios.variable.sum(),
        "moving_stars": series.astrometry.motion.any(axis=1).sum(),
        "pixel_scale": series.tie.plate.scale if series.on_sky else None,
        "stamp_radius": band.stamping.radius,
        "astrometric_floor": series.astrometry.floor,
        "nominal_flux": series.nominal_flux,
        "ratio_follows_flux": band.ratios.field.follows_flux,
        "beta": band.ratios.repeatability,
        "band_group": series.group,
        "cameras": describe_cameras(band),
        "calibration": band.zero_point.summary() if band.zero_point else None,
        "diagnostics": {key: finding.figures for key, finding in findings.items()},
    }


def _versions(context: Context) -> dict[str, str]:
    chosen = context.components
    components = (
        chosen.psf,
        chosen.transform,
        chosen.solver,
        *chosen.effects,
        *chosen.corrections,
        *chosen.exporters,
    )
    return {
        "scenephot": __version__,
        "python": platform.python_version(),
        **{name: version(name) for name in ("numpy", "scipy", "astropy", "fitsio", "sep")},
        **{f"{component.kind} {component.name}": component.version for component in components},
    }
