"""The `roman` reader: level 2 ASDF files of the Roman Space Telescope."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from scenephot.plugin import Array, Header, Reader, StoredImage, Unusable

# Each array's EXTNAME, its name in the data model, and the power of the pixels' unit that it is in.
ARRAYS = (("SCI", "data", 1), ("ERR", "err", 1), ("DQ", "dq", 0), ("VAR_POISSON", "var_poisson", 2))
WCS_TOLERANCE = 0.002  # pixels, between the file's WCS and the polynomial that stands for it


class RomanLevel2(Reader):
    """Roman's calibrated exposures (`_cal.asdf`), through roman_datamodels. It needs the extra `roman`."""

    name = "roman"
    endings: ClassVar[tuple[str, ...]] = ("_cal.asdf",)

    def recognises(self, start: bytes) -> bool:
        return start.startswith(b"#ASDF")

    def images(self, path: Path) -> list[StoredImage]:
        with _opened(path) as model:
            shape = tuple(model.data.shape)
            self.check_size(shape)
            header = Header("", path.name).with_cards(_cards(model.meta))
            with_wcs = header.with_cards(_wcs_cards(model.meta.get("wcs"), shape))
            return [
                StoredImage(index, shape, (header if index else with_wcs).with_cards({"EXTNAME": name}))
                for index, (name, key, _) in enumerate(ARRAYS)
                if key in model
            ]

    def pixels(self, path: Path, image: StoredImage, window: tuple[slice, slice]) -> Array:
        """In MJy/sr where the file has the factor for that, and otherwise in its own counts per second."""
        _, key, power = ARRAYS[image.index]
        with _opened(path) as model:
            values = np.array(model[key][window])
        return (
            values.astype(np.float32) * (image.header.number("PHOTMJSR") or 1.0) ** power if power else values
        )


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        from roman_datamodels import datamodels
    except ImportError:
        raise Unusable(
            "it is an ASDF file, which needs Roman's own libraries: pip install 'scenephot[roman]'"
        ) from None
    try:
        with warnings.catch_warnings(action="ignore"), datamodels.open(path, memmap=True) as model:
            if not isinstance(model, datamodels.ImageModel):
                raise Unusable(f"it holds Roman's {type(model).__name__}, and not a level 2 image")
            yield model
    except Unusable:
        raise
    except Exception as error:  # asdf and its validators raise many kinds
        detail = f"{type(error).__name__}: {' '.join(str(error).split())[:100]}"
        raise Unusable(f"it cannot be read as one of Roman's level 2 files ({detail})") from None


def _cards(meta: Any) -> dict[str, object]:
    exposure, photometry = meta["exposure"], meta.get("photometry") or {}
    factor, area = _known(photometry.get("conversion_megajanskys")), _known(photometry.get("pixel_area"))
    return {
        "TELESCOP": "ROMAN",
        "INSTRUME": "WFI",
        "DETECTOR": str(meta["instrument"]["detector"]),
        "FILTER": str(meta["instrument"]["optical_element"]),
        "MJD-AVG": (exposure["start_time"].utc.mjd + exposure["end_time"].utc.mjd) / 2,
        "EXPTIME": _known(exposure.get("effective_exposure_time")),
        "BUNIT": "MJy/sr" if factor else "DN/s",
        "PHOTMJSR": factor,
        "PIXAR_SR": area,
    }


def _known(value: Any) -> float | None:
    """The data model marks an unknown number as negative. Older files give numbers with units."""
    number = getattr(value, "value", value)
    return float(number) if number is not None and number > 0 else None


def _wcs_cards(wcs: Any, shape: tuple[int, ...]) -> dict[str, object]:
    """gwcs fits a polynomial (SIP) to its own transform."""
    if wcs is None:
        return {}
    box = [(-0.5, size - 0.5) for size in shape[::-1]]
    header = wcs.to_fits_sip(box, max_pix_error=WCS_TOLERANCE, max_inv_pix_error=None)
    return {keyword: header[keyword] for keyword in header if keyword not in ("", "COMMENT", "HISTORY")}
