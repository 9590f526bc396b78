"""stars.ecsv: a row per star and band. A band with several spellings has its rows under each."""

from collections.abc import Iterator, Mapping

import numpy as np
from astropy.table import Table

from scenephot._core.numerics import DAYS_PER_YEAR, MAS_PER_DEGREE, Array
from scenephot._inputs.plate import project
from scenephot._inputs.star_catalog import StarCatalog
from scenephot._results.analysis import Analysis
from scenephot._results.fluxes import ZERO_POINT, flux_scale
from scenephot._stages.frame.stars import APERTURE_RADII
from scenephot._stages.scene.band import Band
from scenephot._version import FORMAT_VERSION


def star_table(analysis: Analysis) -> Table:
    parts = []
    for key, band in analysis.bands.items():
        shared, series = _columns(band) | _listing(band, analysis.inputs.catalog), band.series
        for spelling in dict.fromkeys(series.spelling[band.frames].tolist()):
            name = np.full(len(band.magnitude), spelling + key.removeprefix(series.band))
            frames = np.isfinite(band.star_flux[series.spelling == spelling]).sum(axis=0)
            parts.append({"band": name, **shared, "frames": frames})
            parts += _excluded(band, analysis, like=parts[-1], name=spelling + key.removeprefix(series.band))
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    if not len(columns["ra"]):  # astropy cannot read back a column of arrays that has no row
        columns = {name: column.ravel() for name, column in columns.items()}
    return Table(columns, meta={"format_version": FORMAT_VERSION, "aperture_radii": list(APERTURE_RADII)})


def _listing(band: Band, catalog: StarCatalog | None) -> dict[str, Array]:
    """Each star's name in the catalog, and what the config has against it."""
    rows = band.series.catalog_row.tolist()
    ids = [catalog.ids[row] if catalog and row >= 0 else "" for row in rows]
    barred = [bool(catalog and row >= 0 and not catalog.comparison[row]) for row in rows]
    return {"id": np.array(ids, str), "reason": np.where(barred, "not among calibration.stars", "")}


def _excluded(
    band: Band, analysis: Analysis, like: Mapping[str, Array], name: str
) -> Iterator[dict[str, Array]]:
    """A row with the columns of `like` for each excluded star that the band's frames show."""
    inputs, labels = analysis.inputs, {exposure.info.label for exposure in band.series.exposures}
    for star, shown_by in zip(inputs.excluded_stars, analysis.reduced.excluded_from, strict=True):
        if labels & shown_by:
            blank = {key: np.zeros((1, *column.shape[1:]), column.dtype) for key, column in like.items()}
            blank |= {key: column * np.nan for key, column in blank.items() if column.dtype.kind == "f"}
            known = {
                "band": name,
                "band_group": band.series.group,
                "ra": star.radec[0],
                "dec": star.radec[1],
                "id": inputs.catalog.ids[star.catalog_row]
                if inputs.catalog and star.catalog_row >= 0
                else "",
                "reason": f"excluded by exclude.stars: {star.entry}",
            }
            yield blank | {key: np.array([value]) for key, value in known.items()}


def sky_columns(band: Band) -> dict[str, Array]:
    """Each star's place at an epoch (MJD), and its proper motion in mas per year."""
    series, astrometry = band.series, band.series.astrometry
    radec, later = (series.tie.to_sky(astrometry.at(astrometry.epoch + days)) for days in (0, DAYS_PER_YEAR))
    motion = np.array([project(to[None], start)[0] for start, to in zip(radec, later, strict=True)])
    motion = motion.reshape(-1, 2)
    motion *= MAS_PER_DEGREE * astrometry.motion.any(axis=1, keepdims=True)
    if not series.on_sky:
        radec, motion = radec * np.nan, motion * np.nan
    return {
        "ra": radec[:, 0],
        "dec": radec[:, 1],
        "epoch": np.full(len(radec), astrometry.epoch),
        "pmra": motion[:, 0],
        "pmdec": motion[:, 1],
    }


def _columns(band: Band) -> dict[str, Array]:
    series, astrometry, ratios, scale = band.series, band.series.astrometry, band.ratios, flux_scale(band)
    each = np.ones(len(band.magnitude))
    aperture, flags = _apertures(band)
    return sky_columns(band) | {
        "x": astrometry.position[:, 0],
        "y": astrometry.position[:, 1],
        "variable": ratios.variable,
        "frames": np.isfinite(band.star_flux).sum(axis=0),
        "flux": ratios.flux * scale,
        "fluxerr": ratios.flux_error * scale,
        "zp": each * (ZERO_POINT if band.zero_point else 0.0),
        "aperture_flux": aperture * scale,
        "aperture_flags": flags,
        "sky": band.sky * scale,
        "catalog_mag": band.magnitude,
        "color": band.color,
        "calibrator": band.zero_point.used if band.zero_point else np.zeros(len(each), bool),
        "zp_residual": band.zero_point.residual if band.zero_point else each * np.nan,
        "band_group": np.full(len(each), series.group),
    }


def _apertures(band: Band) -> tuple[Array, Array]:
    """Means over the unflagged frames, (stars, radii); where there is none, over all, with their flags."""
    tracks = band.series.tracks.select(band.frames)
    scale = band.scale[band.frames, None, None]
    flux, flags = (
        tracks.gather(lambda r: r.stars.aperture_flux) / scale,
        tracks.gather(lambda r: r.stars.aperture_flags),
    )
    clean = (flags == 0).any(axis=0)
    use = np.where(clean, flags == 0, np.isfinite(flux))
    mean = np.sum(flux, axis=0, where=use) / np.where(use.any(axis=0), use.sum(axis=0), np.nan)
    return mean, np.bitwise_or.reduce(np.nan_to_num(flags).astype(int), axis=0) * ~clean
