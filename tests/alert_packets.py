"""Simulated alert packets with known truth. Their PSF is three Gaussians, and so is not the fitted Moffat."""

import gzip
import io
from dataclasses import dataclass

import fastavro
import numpy as np
from astropy.io import fits

RA, DEC, ZERO_POINT, GAIN, SKY, SKY_NOISE = 150.1, 12.3, 26.2, 6.2, 150.0, 5.0
SHARES, SIGMAS = (0.68, 0.26, 0.06), (0.38, 0.80, 1.9)  # of the light, and in FWHMs
FIRST_JD = 2459000.7


@dataclass(frozen=True)
class Scene:
    """Counts, and pixels from the transient. A source is (flux, x, y, σ)."""

    fluxes: tuple = (1500, 4000, 6000, 4500, 3000, 2000, 1200, 800)
    constant: tuple = ((6000, 1.5, -2.0, 3.0), (1500, 1.5, -2.0, 0.8))
    name: str = "ZTF20aaaaaaa"
    ra: float = RA


def draw(sources, centre, fwhm, side=63, stretch=0.0):
    """Integrated over pixels, on 3 × 3 points."""
    fine = (np.arange(3 * side) - 1) / 3
    image = np.zeros((3 * side, 3 * side))
    for flux, x, y, size in sources:
        for share, sigma in zip(SHARES, SIGMAS, strict=True):
            along = [
                _gaussian(fine - at, np.hypot(sigma * fwhm * factor, size))
                for at, factor in ((centre[1] + y, 1 - stretch), (centre[0] + x, 1 + stretch))
            ]
            image += flux * share * np.outer(*along)
    return image.reshape(side, 3, side, 3).mean(axis=(1, 3))


def _gaussian(offset, sigma):
    return np.exp(-(offset**2) / (2 * sigma**2)) / (sigma * np.sqrt(2 * np.pi))


def _bytes(*hdus):
    stream = io.BytesIO()
    fits.HDUList(list(hdus)).writeto(stream)
    return stream.getvalue()


def ztf_packets(scene=Scene(), seed=1):
    rng, packets = np.random.default_rng(seed), []
    for number, flux in enumerate(scene.fluxes):
        fwhm, centre = rng.uniform(1.9, 3.0), 31 + rng.uniform(-0.5, 0.5, 2)
        zero_point = ZERO_POINT + rng.normal(0, 0.1)
        scale = 10 ** (0.4 * (zero_point - ZERO_POINT))
        light = scale * draw([(flux, 0, 0, 0), *scene.constant], centre, fwhm, stretch=rng.normal(0, 0.04))
        science = light + rng.normal(SKY, np.sqrt(SKY_NOISE**2 + light / GAIN))
        template = scale * draw(scene.constant, centre, 2.3) + rng.normal(SKY, SKY_NOISE / 4, light.shape)
        x, y = centre - 31 + [400, 900] + rng.normal(0, 0.1, 2)
        candidate = {
            **{"jd": FIRST_JD + 3 * number, "exptime": 30.0, "fid": 2, "rfid": 7, "nframesref": 16},
            **{"ra": scene.ra, "dec": DEC, "xpos": x, "ypos": y, "fwhm": fwhm * rng.normal(1.1, 0.05)},
            **{"seeratio": 1.0, "magzpsci": zero_point + rng.normal(0, 0.01), "isdiffpos": "t"},
            **{"magpsf": ZERO_POINT - 2.5 * np.log10(flux), "sigmapsf": 0.05, "true_fwhm": fwhm},
        }
        # Noise may have moved the detection into the next pixel, about which the stamp is then cut.
        moved = (np.floor(np.array([y, x]) + 0.5) - [900, 400]).astype(int)
        cutouts = {
            key: {
                "stampData": gzip.compress(
                    _bytes(fits.PrimaryHDU(np.roll(image, -moved, (0, 1)).astype("f4")))
                )
            }
            for key, image in (("cutoutScience", science), ("cutoutTemplate", template))
        }
        packets.append({"objectId": scene.name, "candidate": candidate, **cutouts})
    return packets


def rubin_packets(scene=Scene(), seed=1):
    """In nJy, with each stamp's variance and its true PSF."""
    rng, packets = np.random.default_rng(seed), []

    def cutout(sources, centre, fwhm, noise):
        light = draw(sources, centre, fwhm, side=35)
        image = light + rng.normal(0, np.sqrt(noise**2 + light / GAIN))
        cards = {"BUNIT": "nJy", "CRVAL1": scene.ra, "CRVAL2": DEC, "CRPIX1": centre[0] + 1}
        cards |= {
            "CRPIX2": centre[1] + 1,
            "PC1_1": -0.2 / 3600,
            "PC2_2": 0.2 / 3600,
            "CDELT1": 1,
            "CDELT2": 1,
        }
        variance = fits.Header({"UTYPE": "VarianceUncertainty"})
        return _bytes(
            fits.PrimaryHDU(image.astype("f4"), fits.Header(cards)),
            fits.ImageHDU((noise**2 + image / GAIN).astype("f4"), variance, name="UNCERT"),
            fits.ImageHDU(draw([(1, 0, 0, 0)], (20, 20), fwhm, side=41), name="PSFIMAGE"),
        )

    for number, flux in enumerate(scene.fluxes):
        centre = 17 + rng.uniform(-0.5, 0.5, 2)
        source = {"diaSourceId": 900 + number, "diaObjectId": 42, "visit": number, "band": "i"}
        source |= {"ra": scene.ra, "dec": DEC, "midpointMjdTai": 61000.2 + number}
        packets.append(
            {
                "diaSource": source | {"psfFlux": float(flux), "psfFluxErr": 40.0},
                "cutoutScience": cutout([(flux, 0, 0, 0), *scene.constant], centre, rng.uniform(3.2, 4.2), 5),
                "cutoutTemplate": cutout(scene.constant, centre, 3.5, 1.5),
            }
        )
    return packets


def write(path, packets):
    """One Avro file, with a schema made from the first packet's own values."""
    path.parent.mkdir(exist_ok=True, parents=True)
    with path.open("wb") as file:
        fastavro.writer(file, _schema("alert", packets[0]), packets)
    return path


def _schema(name, value):
    if isinstance(value, dict):
        fields = [{"name": key, "type": _schema(key, item)} for key, item in value.items()]
        return {"type": "record", "name": name, "fields": fields}
    kinds = {str: "string", bytes: "bytes", int: "long", float: "double"}
    return next(avro for kind, avro in kinds.items() if isinstance(value, kind))
