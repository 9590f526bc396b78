"""The config's keys. Their docstrings become the reference page and the JSON Schema."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    Discriminator,
    Field,
    PlainSerializer,
    Tag,
    ValidationInfo,
    model_serializer,
    model_validator,
)

from scenephot._config import fields
from scenephot._config.fields import AnyCase, AsNumber, AsWhole, Number, Several, Text, Whole
from scenephot._core.component import STRICT_OPTIONS
from scenephot._core.limits import MAX_STAMP_RADIUS
from scenephot._core.paths import ConfigPath, from_config_folder
from scenephot._core.problems import Key

DEFAULT_NAMES = {"instrument": "auto", "psf": "moffat_residual", "transform": "polynomial", "solver": "dsp"}


class Section(BaseModel):
    """A group of keys."""

    model_config = STRICT_OPTIONS


class Choice(Section):
    """A component, written as its name or as `{name: ..., option: value}`."""

    name: Text
    options: dict[str, Any]

    @model_validator(mode="before")
    @classmethod
    def _gather(cls, value: Any) -> Any:
        if isinstance(value, str):
            return {"name": value, "options": {}}
        if not isinstance(value, dict) or "name" not in value:
            raise ValueError("should be a name, or {name: ..., option: value}")
        return {"name": value["name"], "options": {key: value[key] for key in value if key != "name"}}

    @model_serializer
    def _spread(self) -> dict[str, Any]:
        return {"name": self.name, **self.options}


def _form(value: Any) -> str:
    """Whether a key names a file, lists rows, or chooses a source."""
    if isinstance(value, Choice) or (isinstance(value, dict) and "name" in value):
        return "<source>"
    return "<file>" if isinstance(value, str | Path) else "<rows>"


def _word_as_source(value: Any, info: ValidationInfo) -> Any:
    """A plain word that is no file's name is a source's, as in `catalog: auto`."""
    if isinstance(value, str) and value.isidentifier() and not from_config_folder(value, info).exists():
        return {"name": value}
    return value


_File = Annotated[ConfigPath, Tag("<file>")]
_Source = Annotated[Choice, Tag("<source>")]
_FILE_OR_SOURCE = Discriminator(lambda value: "<source>" if isinstance(value, Choice | dict) else "<file>")
_WORD_AS_SOURCE = BeforeValidator(_word_as_source)


class ImageRow(Section):
    """An item of `images`, or a row of its table. A value given here takes the place of the header's."""

    path: ConfigPath
    """A file or a glob."""
    hdu: fields.Hdu | None = None
    """The image's HDU, by name or by number from 0."""
    mjd: fields.Date | None = None
    """Mid-exposure time: MJD, JD or ISO date."""
    band: Text | None = None
    """The band's name."""
    camera: Text | None = None
    """The camera's name. Frames with one name are treated as one camera, whatever their headers say."""
    gain: Annotated[float, Field(gt=0), AsNumber] | None = None
    """Electrons per count."""
    saturation: Annotated[float, Field(gt=0), AsNumber] | None = None
    """Counts."""
    weight: ConfigPath | None = None
    """This image's weight map."""
    mask: ConfigPath | None = None
    """This image's mask."""
    zero_point: Number | None = None
    """The magnitude of a source whose pixels sum to 1. With a supplied PSF, it stands in for a catalog."""
    flat_period: Text | None = None
    """A name that the images with one flat field share, such as that of their observing run."""

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str | Path) else value


class ColorPoint(Section):
    """The target's colour at one time."""

    mjd: fields.Date
    """MJD, JD or ISO date."""
    color: fields.Color
    """Magnitudes."""

    @model_validator(mode="before")
    @classmethod
    def _from_pair(cls, value: Any) -> Any:
        is_pair = isinstance(value, list | tuple) and len(value) == len(cls.model_fields)
        return dict(zip(cls.model_fields, value, strict=True)) if is_pair else value


TargetColor = Annotated[
    Annotated[fields.Color, Tag("<number>")]
    | Annotated[Literal["measured"], AnyCase, Tag("<word>")]
    | Annotated[ConfigPath, Tag("<file>")]
    | Annotated[
        tuple[ColorPoint, ...], Field(min_length=1), BeforeValidator(fields.color_rows), Tag("<rows>")
    ],
    Discriminator(fields.color_form),
]


class Magnitude(Section):
    """A measured magnitude, which may be written as a pair."""

    mag: Annotated[float, Field(gt=-5, lt=40), AsNumber]
    """On the system of the band's calibration."""
    error: Annotated[float, Field(ge=0, le=3), AsNumber]
    """Magnitudes."""

    @model_validator(mode="before")
    @classmethod
    def _from_pair(cls, value: Any) -> Any:
        if isinstance(value, dict | Magnitude):
            return value
        if not (isinstance(value, list | tuple) and len(value) == len(cls.model_fields)):
            raise ValueError("should be a magnitude and its error, as in [21.7, 0.1]")
        return dict(zip(cls.model_fields, value, strict=True))


def _check_order(start: float | None, end: float | None) -> None:
    if start is not None and end is not None and end < start:
        raise ValueError(f"mjd_end ({end}) is before mjd_start ({start})")


class TargetRow(Section):
    """An item of `targets`, or a row of its table."""

    name: Text | None = None
    """Any text. Without one, the targets are target1, target2..."""
    ra: fields.RightAscension | None = None
    """Degrees, or sexagesimal hours. A target needs `ra` and `dec`, or else `x`, `y` and `frame`."""
    dec: fields.Declination | None = None
    """Degrees or sexagesimal."""
    mjd_start: fields.Date | None = None
    """The flux is held at 0 before this MJD, JD or ISO date."""
    mjd_end: fields.Date | None = None
    """The flux is held at 0 after this MJD, JD or ISO date."""
    position: Annotated[Literal["fit", "fixed"], AnyCase] = "fit"
    """Whether the position is fitted, or held where it is given."""
    host: Annotated[Literal["fit", "none"], AnyCase] = "fit"
    """Whether a host is modelled. With no frame outside the window, it is inferred from the light around."""
    redshift: Annotated[float, Field(gt=-0.1), AsNumber] | None = None
    """Heliocentric; only passed on to the exports."""
    color: TargetColor | None = None
    """In `calibration.color`: a number; a table of `mjd` and `color`, as a file or a list; or `measured`,
    to take it from the target's own light curve in two bands. Without it, 0 is assumed. For a PSF
    that follows the spectrum, it may also be a file of spectra: `mjd`, `wavelength` and `flux`."""
    mwebv: Annotated[float, Field(ge=0), AsNumber] | None = None
    """The Milky Way's E(B-V) toward the target; only passed on to the exports."""
    host_mag: dict[Text, Magnitude] = {}
    """The host's unresolved light under the source, such as a nucleus, as a magnitude and its error by band:
    `{r: [21.7, 0.1]}`. It is subtracted where the frames do not measure it."""
    x: Number | None = None
    """Its column on `frame`, in pixels. The first pixel's centre is 0, which DS9 calls 1."""
    y: Number | None = None
    """Its row on `frame`, likewise."""
    frame: ConfigPath | None = None
    """The image on which `x` and `y` were read."""

    @model_validator(mode="after")
    def _placed_once(self) -> Self:
        ways = [("ra", "dec"), ("x", "y", "frame")]
        used = [way for way in ways if any(getattr(self, key) is not None for key in way)]
        if len(used) > 1:
            raise ValueError("give ra and dec, or x, y and frame, but not both")
        if missing := [key for key in (used or ways)[0] if getattr(self, key) is None]:
            raise ValueError(f"{' and '.join(missing)} {'are' if len(missing) > 1 else 'is'} required")
        return self

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        _check_order(self.mjd_start, self.mjd_end)
        return self


class SkyPosition(Section):
    """A star, as an item of `exclude.stars` or `calibration.stars`."""

    ra: fields.RightAscension
    """Degrees, or sexagesimal hours."""
    dec: fields.Declination
    """Degrees or sexagesimal."""

    def __str__(self) -> str:
        return f"{{ra: {self.ra:.9g}, dec: {self.dec:.9g}}}"


_NAME_OR_KEYS = Discriminator(lambda value: "<keys>" if isinstance(value, dict | Section) else "<name>")
_Star = Annotated[Annotated[Text, Tag("<name>")] | Annotated[SkyPosition, Tag("<keys>")], _NAME_OR_KEYS]


class Calibration(Section):
    """The catalog that sets the zero point and the sky frame."""

    catalog: Annotated[_File | _Source, _FILE_OR_SOURCE, _WORD_AS_SOURCE]
    """A table of stars: ra, dec, a column per band, and optional errors and proper motions. Or a catalog
    source that fetches them, such as `auto`."""
    color: Text | None = None
    """Two catalog bands such as `g-i`, or a column that holds a colour."""
    corrections: Several[Choice] = ()
    """Applied in this order. With `color`, the default is `[color_term]`."""
    system: Annotated[Literal["auto", "ab", "vega"], AnyCase] = "auto"
    """The catalog's magnitude system. `auto` is Vega for UBVRI, JHK and Gaia's bands, and AB for others."""
    epoch: Annotated[float, Field(ge=1900, le=2100), AsNumber] | None = None
    """The year of the catalog's positions, from which its proper motions count."""
    stars: Several[_Star] = ()
    """The only stars that set the zero point, in the forms of `exclude.stars`. By default, all do."""

    @model_validator(mode="before")
    @classmethod
    def _color_term(cls, value: Any) -> Any:
        if isinstance(value, dict) and value.get("corrections") is None:
            return value | {"corrections": ["color_term"] if value.get("color") else []}
        return value


class DateRange(Section):
    """An item of `exclude.frames`: the frames whose middle lies between two times, ends included."""

    mjd_start: fields.Date | None = None
    """MJD, JD or ISO date. Without it, the range has no start."""
    mjd_end: fields.Date | None = None
    """Likewise. A date without a time of day is the start of that day in UTC."""

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.mjd_start is None and self.mjd_end is None:
            raise ValueError("give mjd_start, mjd_end or both")
        _check_order(self.mjd_start, self.mjd_end)
        return self

    def __str__(self) -> str:
        ends = {"from": self.mjd_start, "until": self.mjd_end}
        return " ".join(f"{word} MJD {mjd:.10g}" for word, mjd in ends.items() if mjd is not None)


_Frame = Annotated[
    Annotated[fields.FrameName, Tag("<name>")] | Annotated[DateRange, Tag("<keys>")], _NAME_OR_KEYS
]


class Exclude(Section):
    """What you have judged to be bad. An item that matches nothing is an error."""

    frames: Several[_Frame] = ()
    """File names, globs such as `"bad/*"`, or ranges of time such as `{mjd_start: 57300, mjd_end: 57301}`."""
    stars: Several[_Star] = ()
    """Names in the catalog's column `id`, or positions such as `{ra: 14.27, dec: -37.05}`, good to 2″."""


class Band(Section):
    """What one band of the frames is called elsewhere. The key is any of its spellings."""

    group: Text | None = None
    """The band that these frames are measured in. By default it follows from the name: `SDSS-R` is r."""
    catalog: Text | None = None
    """The catalog's column, or its name for the band."""
    sncosmo: Text | None = None
    """The band's name in sncosmo, in place of the instrument's."""


class Frames(Section):
    """How each frame is reduced, and which are set aside."""

    sky_box: Whole = Field(128, ge=8)
    """Side of the boxes in which the sky is measured, in pixels."""
    detection_sigma: Number = Field(6.0, gt=0)
    """Significance at which an object is detected."""
    max_iq_ratio: Number = Field(2.5, gt=1)
    """A frame is set aside if its image quality is worse than the series' by this factor."""
    max_extinction: Number = Field(2.0, gt=0)
    """A frame is set aside if it is dimmed by more magnitudes than this, relative to the series."""


class Photometry(Section):
    """What is measured."""

    stamp_radius: Annotated[int, Field(ge=2, le=MAX_STAMP_RADIUS), AsWhole] | None = None
    """Half the side of the fitted stamps, in pixels. By default it follows the seeing."""
    max_stars: Whole = Field(300, ge=1)
    """The most field stars that are measured in a band."""
    position_bands: Several[Text] | None = None
    """The bands that set a target's position. By default, all."""
    weighting: Annotated[Literal["auto", "sky"], AnyCase] = "auto"
    """Pixel weights come from the sky's noise. Where every target is a bright star with `host: none` and
    no window, `auto` adds the shot noise of the faintest one, for targets and field stars alike."""
    measure_off: bool = False
    """Also measure the flux on the frames outside the window."""
    limit_sigma: Number = Field(3.0, gt=0)
    """Significance of the upper limits."""
    bin_days: Annotated[float, Field(ge=fields.SHORTEST_BIN), AsNumber] | None = None
    """Also write the light curves in bins of so many days."""


def _effect_choices(value: Any) -> Any:
    """An effect is written as `auto`, `on` or `off`, or as its options, which may have that under `use`."""
    if not isinstance(value, dict):
        return value
    options = {name: one if isinstance(one, dict) else {"use": one} for name, one in value.items()}
    return {
        name: own | {"name": name, "use": fields.switch(own.get("use", "auto"))}
        for name, own in options.items()
    }


def _effects_as_written(effects: dict[str, Choice]) -> dict[str, Any]:
    return {
        name: one.options["use"] if len(one.options) == 1 else one.options for name, one in effects.items()
    }


_Effects = Annotated[
    dict[Text, Choice], BeforeValidator(_effect_choices), PlainSerializer(_effects_as_written)
]


class Injection(Section):
    """The fake supernovae of `scenephot inject`."""

    fakes: Whole = Field(150, ge=1, le=10_000)
    """How many are planted."""
    dimming: Number = Field(0.1, gt=0, le=0.1)
    """A fake's flux as a share of the star that it copies. 30% of the fakes are made fainter still."""
    seed: Whole = Field(0, ge=0)
    """Seed of the random choices."""
    method: Annotated[Literal["auto", "paste", "model"], AnyCase] = "auto"
    """Paste a real star's pixels, or draw the PSF model. `auto` draws only if it cannot paste."""


_FILE_OR_ROWS = Discriminator(lambda value: "<file>" if isinstance(value, str | Path) else "<rows>")
_Images = Annotated[Several[ImageRow], Tag("<rows>")]


class Config(Section):
    """Everything that a run is told. Make one with `load_config`, which also checks the components."""

    images: Annotated[_File | _Images, _FILE_OR_ROWS]
    """A glob, a folder, a list or a table."""
    templates: Annotated[_File | _Images | _Source, Discriminator(_form), _WORD_AS_SOURCE] | None = None
    """Frames that show the host alone, whatever their date, in the same forms as `images`; or a template
    source that fetches them, such as `ps1`."""
    weights: fields.Pattern | None = None
    """Each image's weight map, such as `"{stem}.weight.fits"`. A bare name is sought beside the image."""
    masks: fields.Pattern | None = None
    """Each image's mask, named in the same way."""
    instrument: Choice = Choice.model_construct(name=DEFAULT_NAMES["instrument"], options={})
    """How headers, weights and masks are read. `auto` picks it from each header, and hands any options to
    `generic`, which reads the cameras that no other recognises."""
    targets: Annotated[_File | Annotated[Several[TargetRow], Tag("<rows>")], _FILE_OR_ROWS]
    """A list or a table."""
    exclude: Exclude = Field(default_factory=Exclude)
    """Frames and stars to leave out."""
    psf: Choice = Choice.model_construct(name=DEFAULT_NAMES["psf"], options={})
    """The PSF model."""
    transform: Choice = Choice.model_construct(name=DEFAULT_NAMES["transform"], options={})
    """The geometric transform between frames."""
    solver: Choice = Choice.model_construct(name=DEFAULT_NAMES["solver"], options={})
    """The photometry solver."""
    calibration: Calibration | None = None
    """Without it, fluxes are instrumental."""
    bands: dict[Text, Band] = {}
    """Other names of each band."""
    frames: Frames = Field(default_factory=Frames)
    """Reduction and quality cuts."""
    photometry: Photometry = Field(default_factory=Photometry)
    """What is measured."""
    effects: _Effects = {}
    """Small effects that bias fluxes, by name. Each is `on`, `off`, its options, or `auto`: modelled where
    the stars show it. Every installed effect that needs no option is `auto` unless it is named here."""
    injection: Injection = Field(default_factory=Injection)
    """Fake supernovae."""
    exporters: Several[Choice] = ()
    """Further formats for the light curves."""
    plugins: Several[fields.PluginSource] = ()
    """Modules or .py files that offer components. Loading the config runs their code."""
    output: ConfigPath = Field(default_factory=lambda: Path.cwd() / "scenephot-output")
    """The folder for the results. By default, `scenephot-output` in the current directory."""

    def resolved(self) -> dict[str, Any]:
        """Plain data with every default filled in. Loading it gives this config again."""
        return self.model_dump(mode="json")

    def choices(self) -> Iterator[tuple[Key, str, Choice]]:
        """The key, kind and choice of each component."""
        for kind in DEFAULT_NAMES:
            yield (kind,), kind, getattr(self, kind)
        for index, choice in enumerate(self.calibration.corrections if self.calibration else ()):
            yield ("calibration", "corrections", index), "correction", choice
        for index, choice in enumerate(self.exporters):
            yield ("exporters", index), "exporter", choice
        for name, choice in self.effects.items():
            yield ("effects", name), "effect", choice
        if self.calibration and isinstance(self.calibration.catalog, Choice):
            yield ("calibration", "catalog"), "catalog", self.calibration.catalog
        if isinstance(self.templates, Choice):
            yield ("templates",), "template", self.templates
