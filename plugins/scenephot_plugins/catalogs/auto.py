"""The choice of a survey by the field's declination and the frames' bands."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from pydantic import Field

from scenephot.plugin import Archive, CatalogSource, CatalogStars, InputError, SkyRegion, Unusable
from scenephot_plugins.catalogs.surveys import Apass, Gaia, PanStarrs, Refcat2, SkyMapper
from scenephot_plugins.catalogs.tap import ADVICE, Survey, empty_bands

SURVEYS: tuple[type[Survey], ...] = (PanStarrs, Refcat2, Gaia, SkyMapper, Apass)
"""In order of preference: depth and uniformity first."""


class Auto(CatalogSource):
    """The best of the built-in surveys for the field's declination and bands; if it fails, the next."""

    name = "auto"

    urls: dict[Literal["ps1", "refcat2", "gaia", "skymapper", "apass"], str] = Field(default_factory=dict)
    """Mirrors, by the survey's name."""

    def fetch(self, region: SkyRegion, bands: Sequence[str], archive: Archive) -> CatalogStars:
        faults, answers = list[str](), list[tuple[int, type[Survey], CatalogStars]]()
        mirrors = {str(name): url for name, url in self.urls.items()}
        for survey in ranked(region.dec, bands):
            options = {"url": mirrors[survey.name]} if survey.name in mirrors else {}
            try:
                stars = survey.model_validate(options).fetch(region, bands, archive)
            except Unusable as fault:
                faults.append(f"{survey.name}: {fault}")
                continue
            empty = empty_bands(stars.table, bands)
            answers.append((len(empty), survey, stars))
            if not empty:
                break
            faults.append(f"{survey.name}: it has no good magnitude here in {', '.join(empty)}")
        if not answers:
            raise Unusable("; ".join(faults))
        _, survey, stars = min(answers, key=lambda answer: answer[0])
        if faults:
            archive.warn(f"{survey.title} was used, as the best that could be had ({'; '.join(faults)})")
        how = "measure" if _measures(survey, bands) else "give"
        answered = " that answered" if faults else ""
        why = (
            f"It was chosen as the best survey{answered} of those that cover "
            f"declination {region.dec:+.1f}° and {how} {', '.join(bands)}."
        )
        return replace(stars, description=f"{stars.description} {why}")


def ranked(dec: float, bands: Sequence[str]) -> list[type[Survey]]:
    """Those that can serve. One that measures the bands comes before one that needs a transformation.

    APASS comes last all the same, since its errors are larger than those of any transformation.
    """
    able = [survey for survey in SURVEYS if not survey.lacks(dec, bands)]
    if not able:
        reasons = "; ".join(f"{survey.name} {survey.lacks(dec, bands)}" for survey in SURVEYS)
        raise InputError(
            f"calibration.catalog: no built-in survey has {', '.join(bands)} here: {reasons}. {ADVICE}"
        )
    return sorted(able, key=lambda survey: (survey is Apass, not _measures(survey, bands)))


def _measures(survey: type[Survey], bands: Sequence[str]) -> bool:
    return all(band in survey.magnitudes for band in bands)
