"""A component of each kind that release e0e613d had, with every optional method and field that it offered.

They ran there as they stand: never edit them. `CALLED` records which of their methods a run has used.
"""

import json
from functools import wraps
from pathlib import Path
from typing import ClassVar

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize_scalar

from scenephot.plugin import (
    Calibrators,
    CatalogSource,
    CatalogStars,
    ConfigPath,
    Corrected,
    Correction,
    Exporter,
    Header,
    Instrument,
    Layout,
    LightCurve,
    PSFModel,
    Scene,
    SceneFit,
    SkyRegion,
    Solver,
    Source,
    Stamps,
    StarStamps,
    TemplateSource,
    Transform,
    Unusable,
    hookimpl,
    monomials,
    robust_fit,
)

CALLED = set()
FIELDS = {
    Calibrators: "band system color_name iq magnitude color flux sky sky_error position zero_point error "
    "band_names psf_color_term",
    Layout: "half margin oversample",
    LightCurve: "name ra dec redshift exposures nightly short_bands mwebv",
    Scene: "stamps on fit_position fit_host scale_error scale_covariance group other_band",
    SkyRegion: "ra dec radius",
    Source: "psf position on fit_position",
    Stamps: "data weight psf oversample centre jacobian scale gain fwhm saturated psf_error noise_factor "
    "kernel correlation nominal_flux color scale_by_color psf_by_color passband passband_error",
    StarStamps: "data weight x y position flux fwhm gain shape",
}


def rebuilt(value):
    """A copy made from every field that the release had, in the release's order."""
    kind = next(kind for kind in FIELDS if isinstance(value, kind))
    return kind(*(getattr(value, name) for name in FIELDS[kind].split()))


def recorded(method):
    @wraps(method)
    def call(*arguments, **keywords):
        CALLED.add(method.__qualname__)
        return method(*arguments, **keywords)

    return call


class Camera(Instrument):
    name, version = "second_camera", "2"

    time_keywords: tuple[str, ...] = ("MJD-OBS",)
    time_marks: str = "start"
    exposure_keywords: tuple[str, ...] = ("EXPTIME",)
    band_keywords: tuple[str, ...] = ("FILTER",)
    gain_keywords: tuple[str, ...] = ("GAIN",)
    saturation_keywords: tuple[str, ...] = ("SATURATE",)
    filters: dict[str, str] = {"red": "r"}  # noqa: RUF012
    weights_are: str = "weight"
    bad_bits: int = 1

    time_scale = "UTC"
    location = (-155.47, 19.83)
    sncosmo_bands: ClassVar = {"r": "sdssr"}
    sidecars = ((".fits", ".bad.fits", "mask"),)
    weights_follow_mask = False

    @classmethod
    @recorded
    def recognises(cls, header):
        return "CRVAL1" in Header(header.cards, header.filename)

    @recorded
    def role(self, header):
        return super().role(header)

    @recorded
    def time(self, header):
        return super().time(header)

    @recorded
    def exposure(self, header):
        return super().exposure(header)

    @recorded
    def band(self, header):
        return super().band(header)

    @recorded
    def band_of_filter(self, name):
        return super().band_of_filter(name)

    @recorded
    def sncosmo_band(self, header, band):
        return super().sncosmo_band(header, band)

    @recorded
    def gain(self, header):
        header.note("The second camera doubles its pixels.")
        gain, keywords = header.trace(super().gain)
        return gain / 2 if keywords else None

    @recorded
    def saturation(self, header):
        level = super().saturation(header)
        return level and 2 * level

    @recorded
    def site(self, header):
        return super().site(header)

    @recorded
    def camera_name(self, header):
        return super().camera_name(header) or "Second"

    @recorded
    def header_zero_point(self, header):
        return super().header_zero_point(header)

    @recorded
    def wcs_is_valid(self, header):
        return super().wcs_is_valid(header)

    @recorded
    def exposed_area(self, header, shape):
        return slice(0, shape[0]), slice(0, shape[1] - 1)

    @recorded
    def decode(self, values, header):
        return 2 * super().decode(values, header)

    @recorded
    def defects(self, mask, header):
        return super().defects(mask, header)


class Moffat(PSFModel):
    name, needs_stars = "second_moffat", True

    slope_file: ConfigPath
    hdu: int = -1

    @recorded
    def for_frame(self, image, hdu, header):
        assert image.name == header.filename
        return self.model_copy(update={"hdu": hdu})

    @recorded
    def files(self):
        return (Path(self.slope_file),)

    @recorded
    def fit(self, stars):
        stars, slope = rebuilt(stars).select(slice(12), half=10), float(Path(self.slope_file).read_text())

        def models(width):
            image = self.draw(
                {"width": width, "slope": slope}, stars.position, *stars.offsets(stars.position)
            )
            overlap, norm = (np.sum(stars.weight * image * other, (1, 2)) for other in (stars.data, image))
            return image * (overlap / norm)[:, None, None]

        def misfit(width):
            return np.sum(stars.weight * (stars.data - models(width)) ** 2)

        width = minimize_scalar(misfit, bounds=(stars.fwhm / 2, 2 * stars.fwhm)).x
        kept = np.mean(stars.compare(models(width), tolerance=0.1, floor=0.01)[1] > 0)
        found = {"width": width, "slope": slope, "hdu": self.hdu, "kept": kept}
        return {name: np.array(value) for name, value in found.items()}

    @recorded
    def draw(self, parameters, at, dx, dy):
        square, slope = parameters["width"] ** 2, parameters["slope"]
        return (
            (slope - 1) / (np.pi * square) * (1 + (dx[:, None] ** 2 + dy[..., None] ** 2) / square) ** -slope
        )

    @recorded
    def gradient(self, parameters, at, dx, dy):
        return super().gradient(parameters, at, dx, dy)


class Affine(Transform):
    name = "second_affine"

    @recorded
    def fit(self, source, target, weight):
        root = np.sqrt(weight)[:, None]
        terms = np.linalg.lstsq(root * monomials(source / 1000, 1), root * (target - source))[0]
        return {"terms": terms, "stars": np.array(len(source))}

    @recorded
    def apply(self, parameters, points):
        return points + monomials(points / 1000, 1) @ parameters["terms"]

    @recorded
    def invert(self, parameters, points):
        return super().invert(parameters, points)


class Linear(Solver):
    """Each source's flux and a sky on each frame, less the source's mean flux on the frames without it."""

    name = "second_linear"
    resamples, fits_position, deblends, infers_host = False, False, True, True

    @recorded
    def prepare(self, frame, reference):
        bright = frame.bright_objects()[:1]
        cutouts = frame.cutouts(np.round(bright).astype(int), 2)
        assert cutouts.data.shape == cutouts.weight.shape == cutouts.saturated.shape == (1, 5, 5)
        middle = np.array([reference.shape[::-1]]) / 2
        found = {
            "peak": frame.psf(frame.locate(middle), np.zeros((1, 1)), np.zeros((1, 1))).item(),
            "area": abs(np.linalg.det(frame.jacobian(middle)[0])),
            "product": frame.fwhm * frame.gain * frame.psf_error * frame.noise_factor * frame.ratio,
        }
        return {name: np.array(value) for name, value in found.items()}

    @recorded
    def cut(self, frame, reference, prepared, positions, layout):
        assert prepared["peak"] > 0
        return rebuilt(super().cut(frame, reference, prepared, positions, rebuilt(layout)))

    @recorded
    def fit(self, scene):
        scene = rebuilt(scene)
        stamps, sources = rebuilt(scene.stamps), [rebuilt(source) for source in scene.sources]
        if len(sources) > 1:
            CALLED.add("Linear.fit of a group")
        if not stamps.weight.any(axis=(1, 2)).all():
            raise Unusable("a stamp has no pixel")
        scale, count = stamps.scale[:, None, None], len(sources)
        images = [scale * Stamps(**stamps.arrays() | {"psf": one.psf}).source_image() for one in sources]
        design = np.stack([*images, np.ones_like(images[0])], axis=-1)
        inverse = np.linalg.pinv(np.einsum("fyxa,fyx,fyxb->fab", design, stamps.weight, design))
        fitted = np.einsum("fab,fyxb,fyx->fa", inverse, design, stamps.weight * stamps.data)

        def less_host(on):
            return np.eye(len(on))[on] - (~on / np.sum(~on) if scene.fit_host and not on.all() else 0)

        difference = block_diag(*(less_host(one.on) for one in sources))
        flux, on = fitted[:, :count].T.ravel(), np.concatenate([one.on for one in sources])
        of_sky = np.block([[np.diag(inverse[:, a, b]) for b in range(count)] for a in range(count)])
        of_sky = difference @ of_sky @ difference.T
        shot = np.abs(flux) / np.tile(stamps.gain * stamps.scale, count)
        own = shot + (np.tile(scene.scale_error, count) * flux) ** 2
        return SceneFit(
            difference @ flux,
            of_sky + np.diag(own[on]),
            of_sky,
            np.zeros(2 * count),
            None,
            fitted[:, count] / stamps.scale,
            np.einsum("fyxa,fa->fyx", design, fitted),
            np.zeros(stamps.data.shape, bool),
            flux[on] - difference @ flux,
            np.zeros(stamps.data.shape[1:]) if scene.fit_host else None,
            True,
            np.array([float(scene.fit_host and one.on.all()) for one in sources]),
            np.zeros(count, bool),
        )


class KnownColorTerm(Correction):
    """A colour term, which reaches the targets through the value named `alpha`."""

    name = "second_color"

    alpha: float
    alpha_error: float = 0.002

    @recorded
    def apply(self, stars):
        stars = rebuilt(stars)
        return Corrected(
            stars.zero_point + self.alpha * stars.color,
            {"alpha": (self.alpha, self.alpha_error)},
            (self.alpha_error * stars.color,),
            (f"{stars.color_name} was assumed to matter",),
            {f"second_{stars.band}.txt": f"{self.alpha}\n"},
        )


class Offset(Correction):
    """It has no `alpha`, and so reaches the targets only through the mean of the stars."""

    name = "second_offset"

    @recorded
    def apply(self, stars):
        mean = robust_fit(np.ones((len(stars.flux), 1)), stars.zero_point, stars.error, clip=5.0)
        values = {"offset": (0.5, 0.0), "mean": (mean.coefficients[0], np.sqrt(mean.covariance[0, 0]))}
        return Corrected(zero_point=np.where(mean.used, stars.zero_point + 0.5, np.nan), values=values)


class Refusal(Correction):
    name = "second_refusal"

    @recorded
    def apply(self, stars):
        raise Unusable("it never applies")


class Json(Exporter):
    name, suffix = "second_json", ".second.json"

    @recorded
    def write(self, curve, path):
        curve = rebuilt(curve)
        facts = {
            key: getattr(curve, key) for key in ("name", "ra", "dec", "redshift", "short_bands", "mwebv")
        }
        fluxes = {"flux": curve.exposures["flux"].tolist(), "nights": len(curve.nightly)}
        path.write_text(json.dumps(facts | fluxes))

    @recorded
    def foresee(self, target):
        return [f"second_json saw {target['name']} at z = {target['redshift']}"]


class Stars(CatalogSource):
    name = "second_stars"

    url: str

    @recorded
    def fetch(self, region, bands, archive):
        table = archive.cone(f"{self.url}/cone", rebuilt(region))
        assert len(archive.tap(f"{self.url}/tap", "SELECT * FROM stars", most_rows=1000)) == len(table)
        archive.warn("second_stars asked twice")
        return CatalogStars(table, "The catalog is the second's.", {"r": "ab"}, {"r": 0.02})


class Stacks(TemplateSource):
    name = "second_stacks"

    url: str

    @recorded
    def fetch(self, region, bands, archive):
        assert self.timeout > 0 and self.retries >= 0
        return {band: archive.get(f"{self.url}/stack", {"band": band}, bytes) for band in bands}


@hookimpl
def scenephot_instruments():
    return [Camera]


@hookimpl
def scenephot_psf_models():
    return [Moffat]


@hookimpl
def scenephot_transforms():
    return [Affine]


@hookimpl
def scenephot_solvers():
    return [Linear]


@hookimpl
def scenephot_corrections():
    return [KnownColorTerm, Offset, Refusal]


@hookimpl
def scenephot_exporters():
    return [Json]


@hookimpl
def scenephot_catalog_sources():
    return [Stars]


@hookimpl
def scenephot_template_sources():
    return [Stacks]
