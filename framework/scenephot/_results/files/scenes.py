"""scenes/<name>.fits: the host, and the data, model and residual of every stamp."""

from pathlib import Path
from typing import Any

import fitsio
import numpy as np

from scenephot._core.errors import InputError
from scenephot._results.fluxes import flux_scale
from scenephot._stages.scene.positions import Measured
from scenephot._version import FORMAT_VERSION


def write_scene(one: Measured, path: Path) -> None:
    """Each band has HDUs DATA, MODEL, RESIDUAL, WEIGHT, FRAMES and perhaps HOST, told apart by EXTVER."""
    with fitsio.FITS("mem://", "rw") as file:  # cfitsio reads brackets in a path as a filter
        file.write(None, header={"FORMAT": FORMAT_VERSION, "OBJECT": _ascii(one.target.name)[:68]})
        for version, (band, curve) in enumerate(one.curves.items(), 1):
            exposures = [band.series.exposures[frame] for frame in curve.frames]
            frames = np.rec.fromarrays(  # type: ignore[call-overload]
                [
                    np.array([_ascii(e.info.label) for e in exposures]),
                    band.series.mjd[curve.frames],
                    curve.on,
                ],
                names=["image", "time", "on"],
            )
            pictures = curve.pictures()
            data, model, weight, host = pictures.data, pictures.model, pictures.weight, pictures.host
            contents = {
                "DATA": data,
                "MODEL": model,
                "RESIDUAL": data - model,
                "WEIGHT": weight,
                "FRAMES": frames,
            }
            if host.size:
                contents["HOST"] = (host * flux_scale(band)).astype(np.float32)
            for name, values in contents.items():
                file.write(values, extname=name, extver=version, header={"FILTER": _ascii(band.series.band)})
        path.write_bytes(file.read_raw())


def read_scene(path: Path) -> dict[str, dict[str, Any]]:
    """What `write_scene` wrote, by band and then by the HDU's name in lower case."""
    from astropy.io import fits
    from astropy.table import Table

    bands: dict[str, dict[str, Any]] = {}
    try:
        with fits.open(path, memmap=False, character_as_bytes=False) as file:
            for hdu in file[1:]:
                content = hdu.data.astype(float) if hdu.is_image else Table(hdu.data)
                bands.setdefault(hdu.header["FILTER"], {"host": None})[hdu.name.lower()] = content
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{path} cannot be read: {error}") from error
    return bands


def _ascii(text: str) -> str:
    return text.encode("ascii", "backslashreplace").decode()
