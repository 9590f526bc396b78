"""The stamps in one alert packet, with the headers that the packet's other fields give them."""

import gzip
import io
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scenephot.plugin import Alert, Array, StoredImage, Unusable
from scenephot_plugins.readers.hdus import PLAIN_TYPES, walk

ZTF_PIXEL = 1.012 / 3600  # degrees
ZTF_GAIN = 6.2  # electrons per count, typical of its amplifiers; a packet does not state it
ZTF_SATURATION = 55_000.0  # counts; its full frames state a little under 60,000
ZTF_EXPOSURE = 30.0  # seconds, the usual one; the earliest packets do not state it
ZTF_HALF = 31  # pixels from a stamp's edge to the pixel of the detection
PLAUSIBLE_SEEING = (1.0, 8.0)  # pixels; outside it, the packet's measurement failed
Packet = Mapping[str, Any]


@dataclass(frozen=True)
class Stamp:
    """One HDU of a packet's cutout. `file` is the cutout as the packet holds it."""

    image: StoredImage
    file: bytes
    false_sky: bool = False  # the survey has set the sky to a nominal level, which would belie the gain

    def pixels(self) -> Array:
        kind = np.dtype(PLAIN_TYPES[int(self.image.header.number("BITPIX") or 0)])
        stream = _unpacked(self.file)
        stream.seek(self.image.start or 0)
        stored = stream.read(kind.itemsize * math.prod(self.image.shape))
        values = np.frombuffer(stored, kind).reshape(self.image.shape).astype(np.float32)
        known = values[np.isfinite(values)]
        return values - np.median(known) if self.false_sky and len(known) else values


def stamps_of(packet: Any) -> list[Stamp]:
    """The science stamp and the template, each followed by any variance and PSF."""
    if isinstance(packet, Mapping) and "cutoutScience" in packet:
        if "candidate" in packet:
            return list(_ztf(packet))
        if "diaSource" in packet:
            return list(_rubin(packet))
    raise Unusable("it is an Avro file, but not of ZTF's or Rubin's alert packets with their stamps")


def _ztf(packet: Packet) -> Iterator[Stamp]:
    """The template is on the science stamp's pixels and flux scale, so the two share most cards."""
    found = packet["candidate"]
    if not (zero_point := found.get("magzpsci")):
        raise Unusable("its packets have no zero point (magzpsci), which ZTF's earliest ones lack")
    flux = 10 ** (0.4 * (zero_point - found["magpsf"]))
    alert = Alert(
        name=packet["objectId"],
        ra=found["ra"],
        dec=found["dec"],
        exposure=f"ZTF {found['jd']:.6f}",
        flux=flux if found["isdiffpos"] in ("t", "1") else -flux,
        flux_error=0.4 * math.log(10) * flux * found["sigmapsf"],
    )
    template = Alert(alert.name, alert.ra, alert.dec, f"ZTF template {found['rfid']}", template=True)
    seeing = (found.get("fwhm") or 0) * (found.get("seeratio") or 0)  # the frame's, from the detection's own
    of_science = {
        "OBSJD": found["jd"],
        "EXPTIME": found.get("exptime") or ZTF_EXPOSURE,
        "GAIN": ZTF_GAIN,
        "SEEING": seeing * ZTF_PIXEL * 3600 if PLAUSIBLE_SEEING[0] < seeing < PLAUSIBLE_SEEING[1] else None,
    }
    of_template = {"GAIN": ZTF_GAIN * (found.get("nframesref") or 1)}
    for key, its, own in (("cutoutScience", alert, of_science), ("cutoutTemplate", template, of_template)):
        for stamp in _cutout((packet.get(key) or {}).get("stampData"), its):
            cards = {
                "INSTRUME": "ZTF",
                "FILTERID": found["fid"],
                "MAGZP": zero_point,
                "SATURATE": ZTF_SATURATION,
            }
            yield _with_cards(
                replace(stamp, false_sky=True), cards | own | _ztf_wcs(found, stamp.image.shape)
            )


def _ztf_wcs(found: Packet, shape: tuple[int, int]) -> dict[str, Any]:
    """A stamp has no WCS, but its middle pixel holds the detection, and north is down and east is left.

    `xpos` and `ypos` count from 1, as CRPIX does. A stamp that meets the CCD's edge is cut short there.
    """
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": found["ra"], "CRVAL2": found["dec"]}
    for axis, (place, size) in enumerate(zip((found["xpos"], found["ypos"]), shape[::-1], strict=True), 1):
        skipped = math.floor(place + 0.5) - ZTF_HALF - 1
        cards[f"CRPIX{axis}"] = place - (skipped if size > 2 * ZTF_HALF else max(skipped, 0))
        cards[f"CD{axis}_{axis}"] = -ZTF_PIXEL
    return cards


def _rubin(packet: Packet) -> Iterator[Stamp]:
    """A stamp's WCS lacks only its projection. What belongs to no fixed object is named by its detection."""
    found = packet["diaSource"]
    alert = Alert(
        name=str(found.get("diaObjectId") or found["diaSourceId"]),
        ra=found["ra"],
        dec=found["dec"],
        exposure=f"Rubin {found['visit']}",
        flux=math.nan if found.get("psfFlux") is None else found["psfFlux"],
        flux_error=found.get("psfFluxErr") or math.nan,
    )
    template = Alert(alert.name, alert.ra, alert.dec, f"Rubin template {found['band']}", template=True)
    cards = {"INSTRUME": "LSSTCam", "FILTBAND": found["band"], "CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}
    timed = {"MJD-AVG": found["midpointMjdTai"], "TIMESYS": "TAI"}
    for key, its, own in (("cutoutScience", alert, timed), ("cutoutTemplate", template, {})):
        for stamp in _cutout(packet.get(key), its):
            yield _with_cards(stamp, cards | own)


def _cutout(file: bytes | None, alert: Alert) -> list[Stamp]:
    """Each HDU's header is judged before its pixels are unpacked."""
    images = list(walk(_unpacked(file), "", zipped=True)) if file else []
    if any(len(one.axes) > 2 or (one.header.number("BITPIX") or 0) > 0 for one in images):
        raise Unusable("a stamp in it is not an image of real numbers, as a survey's stamps are")
    return [Stamp(replace(image, alert=alert), file or b"") for image in images]


def _with_cards(stamp: Stamp, cards: Mapping[str, Any]) -> Stamp:
    return replace(stamp, image=replace(stamp.image, header=stamp.image.header.with_cards(cards)))


def _unpacked(file: bytes) -> io.BufferedIOBase:
    stream = io.BytesIO(file)
    return gzip.GzipFile(fileobj=stream) if file.startswith(b"\x1f\x8b") else stream
