"""Write a simulated series: its frames, its catalog and a config that runs on them."""

from pathlib import Path
from string import ascii_lowercase

import fitsio
import numpy as np

from scenephot._results.files.atomic import replacing
from scenephot._testing.simulator import settings as fixed
from scenephot._testing.simulator.chips import plan_chips
from scenephot._testing.simulator.exposures import Exposure, plan_exposures
from scenephot._testing.simulator.render import PSF_OVERSAMPLING, render, render_psf
from scenephot._testing.simulator.settings import Simulation
from scenephot._testing.simulator.sky import Sky, plan_sky, target_fluxes, to_flux, to_radec
from scenephot._testing.simulator.truth import TrueCamera, TrueFrame, TrueStar, TrueTarget, Truth

REDSHIFT = 0.2
POSITION_ERROR = 0.3  # pixels rms, of the targets in the config
DEMO = Simulation()

CONFIG = """\
# A simulated field. Run it with: scenephot run config.yaml
# Paths are relative to this file.
images: images/sim*.fits
{sources}
# Positions are in degrees and need only be near: they are fitted.
# The flux is held at 0 outside the window, and those frames give the host.
targets:
{targets}
calibration:
  catalog: stars.csv  # ra, dec, and a magnitude per band with its error
  color: g-i          # turns on the colour term
"""
TARGET = """\
  - name: {name}
    ra: {ra:.7f}
    dec: {dec:.7f}
    mjd_start: {season[0]}
    mjd_end: {season[1]}
    redshift: {redshift}
"""
TEMPLATES = "templates: templates/sim*.fits  # they show the host alone\n"
SUPPLIED_PSF = 'psf: {name: supplied, file: "psfs/{stem}.fits"}\n'
NO_HOST = "    host: none\n"
SKY_RESIDUAL = "  corrections: [{{name: sky_residual, radius: {radius:.3f}}}, color_term]\n"


def simulate(folder: Path, settings: Simulation = DEMO) -> Truth:
    """Write images/sim*.fits, stars.csv and config.yaml in `folder`, in place of an earlier simulation's."""
    sky_rng, log_rng, table_rng, pixel_rng = np.random.default_rng(settings.seed).spawn(4)
    sky, exposures = plan_sky(settings, sky_rng), plan_exposures(settings, log_rng)
    for kind in ("images", "templates", "psfs"):
        for earlier in folder.glob(f"{kind}/sim[0-9][0-9][0-9][0-9].fits"):
            earlier.unlink()
    for exposure, rng in zip(exposures, pixel_rng.spawn(len(exposures)), strict=True):
        with replacing(folder / ("templates" if exposure.template else "images") / exposure.name) as path:
            _write_exposure(path, exposure, sky, settings, rng)
        if settings.psf_files:
            with replacing(folder / "psfs" / exposure.name) as path:
                fitsio.write(str(path), render_psf(exposure), header={"OVERSAMP": PSF_OVERSAMPLING})
    truth = _truth(folder / "config.yaml", sky, exposures, settings)
    for name, text in (
        ("stars.csv", _catalog(sky, settings, table_rng)),
        ("config.yaml", _config(list(truth.targets), sky, settings, table_rng)),
    ):
        with replacing(folder / name) as path:
            path.write_text(text, encoding="utf-8")
    return truth


def _write_exposure(
    path: Path, exposure: Exposure, sky: Sky, settings: Simulation, rng: np.random.Generator
) -> None:
    """A mosaic's file has the exposure's cards in its primary header, and an extension for each chip."""
    cards = _exposure_cards(exposure)
    with fitsio.FITS(str(path), "rw") as file:
        if settings.mosaic is None:
            header = _wcs_cards(exposure, settings, rng) | cards
            file.write(render(exposure, sky, settings, rng), header=header)
            return
        file.write(None, header=cards)
        for chip in plan_chips(settings):
            frame = exposure.on_chip(chip)
            header = _wcs_cards(frame, settings, rng) | {"CCDNAME": chip.name}
            file.write(render(frame, sky, settings, rng), header=header, extname=chip.name)


def _wcs_cards(exposure: Exposure, settings: Simulation, rng: np.random.Generator) -> dict[str, float | str]:
    crval, crpix = np.array(settings.centre), exposure.origin
    if settings.mosaic:  # its chips share the tangent point on the optical axis, as real ones do
        crval = to_radec(np.linalg.solve(exposure.matrix, exposure.axis - exposure.origin), settings)
        crpix = exposure.axis
    cd = np.diag([-1, 1]) @ np.linalg.inv(exposure.matrix) * settings.pixel_scale / 3600
    crpix = crpix + 1 + rng.normal(0, settings.wcs_error, 2)
    cards: dict[str, float | str] = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "RADESYS": "ICRS"}
    for i in range(2):
        cards |= {f"CRVAL{i + 1}": float(crval[i]), f"CRPIX{i + 1}": float(crpix[i])}
        cards |= {f"CD{i + 1}_{j + 1}": float(cd[i, j]) for j in range(2)}
    return cards


def _exposure_cards(exposure: Exposure) -> dict[str, float | str]:
    cards: dict[str, float | str] = {}
    camera = exposure.camera
    if camera.name:
        cards |= {"TELESCOP": camera.name, "INSTRUME": camera.name}
    cards |= {
        "MJD-OBS": exposure.mjd - fixed.EXPOSURE / 2 / 86400,
        "EXPTIME": fixed.EXPOSURE,
        "FILTER": camera.filters.get(exposure.band, exposure.band),
    }
    if exposure.template:
        return cards
    return cards | {
        "GAIN": fixed.GAIN,
        "RDNOISE": fixed.READ_NOISE,
        "SATURATE": fixed.SATURATION,
        "SITELONG": fixed.LONGITUDE,
        "SITELAT": fixed.LATITUDE,
    }


def _catalog(sky: Sky, settings: Simulation, rng: np.random.Generator) -> str:
    lines = ["ra,dec," + ",".join(f"{band},{band}_err" for band in fixed.COLOR_SHARE)]
    flux = to_flux(np.transpose([sky.star_magnitudes(band) for band in fixed.COLOR_SHARE]))
    flux = flux + np.pi * settings.aperture**2 * settings.sky_residual
    magnitudes = fixed.ZERO_POINT - 2.5 * np.log10(flux) + rng.normal(0, settings.catalog_error, flux.shape)
    for (ra, dec), star in zip(to_radec(sky.stars, settings), magnitudes, strict=True):
        lines.append(f"{ra:.8f},{dec:.8f}," + ",".join(f"{m:.5f},{settings.catalog_error}" for m in star))
    return "\n".join(lines) + "\n"


def _config(names: list[str], sky: Sky, settings: Simulation, rng: np.random.Generator) -> str:
    reported = to_radec(sky.targets + rng.normal(0, POSITION_ERROR, sky.targets.shape), settings)
    entry = TARGET + NO_HOST * (settings.host_magnitude is None)
    if settings.target_color:
        entry += f"    color: {settings.target_color}\n"
    targets = "".join(
        entry.format(name=name, ra=ra, dec=dec, season=fixed.SEASON, redshift=REDSHIFT)
        for name, (ra, dec) in zip(names, reported, strict=True)
    )
    extra = SKY_RESIDUAL.format(radius=settings.aperture) if settings.sky_residual else ""
    sources = TEMPLATES * bool(settings.template) + SUPPLIED_PSF * settings.psf_files
    return CONFIG.format(sources=sources, targets=targets) + extra


def _truth(config: Path, sky: Sky, exposures: list[Exposure], settings: Simulation) -> Truth:
    cameras = {
        e.camera.name: TrueCamera(
            e.camera.pixel_scale,
            e.camera.color_term,
            settings.size_color,
            settings.refraction * settings.pixel_scale,
            settings.brighter_fatter / fixed.SATURATION,
        )
        for e in exposures
    }
    targets, stars = _true_targets(sky, exposures, settings), _true_stars(sky, settings)
    frames = {exposure.name: _true_frame(exposure) for exposure in exposures}
    chips = plan_chips(settings)
    return Truth(config, fixed.ZERO_POINT, fixed.EPOCH, fixed.SEASON, targets, stars, frames, cameras, chips)


def _true_targets(sky: Sky, exposures: list[Exposure], settings: Simulation) -> dict[str, TrueTarget]:
    """They are named sn, or sn01, sn02...; the members of a blend add _a, _b..."""
    places = ["sn"] if settings.targets == 1 else [f"sn{n + 1:02d}" for n in range(settings.targets)]
    members = [""] if settings.blend == 1 else [f"_{letter}" for letter in ascii_lowercase[: settings.blend]]
    names = [place + member for place in places for member in members]
    fluxes = {e.name: target_fluxes(settings, e.band, e.mjd).tolist() for e in exposures}
    return {
        name: TrueTarget(
            ra, dec, REDSHIFT, {n: flux[row] for n, flux in fluxes.items()}, settings.target_color
        )
        for row, (name, (ra, dec)) in enumerate(
            zip(names, to_radec(sky.targets, settings).tolist(), strict=True)
        )
    }


def _true_stars(sky: Sky, settings: Simulation) -> list[TrueStar]:
    stars = []
    for row, (ra, dec) in enumerate(to_radec(sky.stars, settings).tolist()):
        magnitudes = {band: float(sky.star_magnitudes(band)[row]) for band in fixed.COLOR_SHARE}
        west, north = (1000 * settings.pixel_scale * sky.motion[row]).tolist()
        stars.append(TrueStar(ra, dec, magnitudes, sky.color[row], -west, north, sky.variability[row]))
    return stars


def _true_frame(e: Exposure) -> TrueFrame:
    (west, north), airmass = e.zenith.tolist(), np.sqrt(1 + e.zenith @ e.zenith)
    return TrueFrame(
        e.mjd, e.band, e.fwhm, e.zero_point, airmass, e.on, e.trail, e.camera.name, e.template, (-west, north)
    )
