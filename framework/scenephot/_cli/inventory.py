"""`scenephot init`: which of a pile of files are frames of the targets, from their headers."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from scenephot._cli.keywords import StatedKeywords, choose_keywords
from scenephot._config.components import choose_instrument
from scenephot._conventions.header import Header
from scenephot._conventions.notation import parse_dec, parse_ra
from scenephot._core.errors import InputError, Unusable, first_of
from scenephot._core.registry import Registry
from scenephot._inputs.alerts import alert_places
from scenephot._inputs.file_names import COMPRESSED_ENDINGS
from scenephot._inputs.fits.describe import describe_file
from scenephot._inputs.fits.layers import WEIGHT_ROLES
from scenephot._inputs.fits.purpose import is_psf, why_not_science
from scenephot._inputs.fits.unusual_cards import band_in_name
from scenephot._inputs.frame_info import FrameInfo
from scenephot._inputs.plate import project
from scenephot._inputs.readers import has_known_ending, load_readers, open_images
from scenephot._inputs.tables.images import ImageEntry, listed_images

MOST_NAMED = 3  # files, in one message
POINTING_KEYWORDS = (("RA", "DEC"), ("OBJCTRA", "OBJCTDEC"), ("TELRA", "TELDEC"), ("RA_DEG", "DEC_DEG"))
OTHER_FIELD = 5.0  # degrees from its pointing; farther than nearly any camera sees
_PICTURE = re.compile(r"(?i)\.(jpe?g|png|gif|tiff?)$")


class Inventory:
    """Sorts files into frames, their weights and masks, and what is left out.

    `places` (n, 2) are the targets' ra and dec in degrees; there are none if they are given in pixels.
    Raises `InputError` if no frame is left.

    Attributes
    ----------
    entries : list of ImageEntry
        The frames of the targets.
    elsewhere : list of ImageEntry
        Those whose WCS holds no target, which a run would pass over by itself.
    psf_files : list of Path
        Those that hold a PSF.
    alerts : dict of str to (2,)
        The ra and dec of each object that alert packets among the files are about.
    unreadable : set of Path
        The files that hold no frame.
    instrument : Choice
        How the headers are to be read.
    evidence : list of str
        Why so.
    files : set of Path
        Every file that was looked at.
    """

    def __init__(
        self, paths: Sequence[Path], places: np.ndarray, keywords: StatedKeywords, band: str | None
    ) -> None:
        self._registry = Registry()
        self._choose = partial(choose_instrument, self._registry)
        self._remarks: dict[str, list[Path]] = defaultdict(list)
        given = self._once([entry for path in paths for entry in self._listed(path, len(paths) == 1)])
        self.files = {entry.path for entry in given if entry.path.exists()}
        self.elsewhere: list[ImageEntry] = []
        self.psf_files: list[Path] = []
        self.unreadable: set[Path] = set()

        read = self._of_the_targets(self._science(given), places)
        self.alerts = alert_places(frame for frames in read.values() for frame in frames)
        self.instrument, self.evidence = choose_keywords([own[0] for own in read.values()], keywords)
        self._choose = partial(choose_instrument, self._registry, choice=self.instrument)
        self.entries = self._with_bands(self._timed(list(read)), band)

    @property
    def cautions(self) -> list[str]:
        """Each thing that was left out, once, with the files that it applies to."""
        return [
            f"{first_of([path.name for path in dict.fromkeys(paths)], MOST_NAMED)}: {remark}"
            for remark, paths in self._remarks.items()
        ]

    def _leave_out(self, path: Path, why: object) -> None:
        self._remarks[f"Left out, as {why}."].append(path)

    def _listed(self, path: Path, alone: bool = False) -> list[ImageEntry]:
        """A folder is searched with its subfolders, but for hidden ones and scenephot's own outputs."""
        if not path.is_dir():
            if _PICTURE.search(path.name):
                self._leave_out(path, "it is a preview")
                return []
            try:
                return listed_images("images", path.absolute(), load_readers())
            except InputError:
                if alone or not path.is_file():
                    raise
                return [ImageEntry(path.absolute())]  # it is left out with its reason
        inside = sorted(one for one in path.iterdir() if not one.name.startswith("."))
        folders = [
            one
            for one in inside
            if one.is_dir() and not one.is_symlink() and not (one / "frames.ecsv").exists()
        ]
        frames = any(has_known_ending(one.name, load_readers()) for one in inside)
        for picture in (one for one in inside if _PICTURE.search(one.name)):
            self._leave_out(picture, "it is a preview")
        own = listed_images("images", path.absolute(), load_readers()) if frames else []
        return own + [entry for folder in folders for entry in self._listed(folder)]

    def _once(self, entries: list[ImageEntry]) -> list[ImageEntry]:
        """Without a file that is there twice, or both plain and compressed."""
        first: dict[tuple[Path, object], ImageEntry] = {}
        for entry in entries:
            file = entry.path.resolve()
            plain = file.with_suffix("") if file.suffix in COMPRESSED_ENDINGS else file
            if first.setdefault((plain, entry.hdu), entry).path != entry.path:
                self._leave_out(entry.path, "it is another frame's file again")
        return list(first.values())

    def _describe(self, entry: ImageEntry) -> list[FrameInfo]:
        """As a template, which needs no time: that may yet be found under another keyword."""
        return describe_file(replace(entry, template=True), self._choose)

    def _science(self, given: list[ImageEntry]) -> dict[ImageEntry, list[FrameInfo]]:
        """The frames of the sky, with their weights and masks."""
        read: dict[ImageEntry, list[FrameInfo]] = {}
        refused: dict[Path, str] = {}
        for entry in given:
            try:
                _, (first, *_) = open_images(entry.path, load_readers())
                if is_psf(first):
                    self.psf_files.append(entry.path)
                    continue
                if why := why_not_science(first):
                    raise Unusable(why)
                frames = self._describe(entry)
            except Unusable as reason:
                refused[entry.path] = str(reason)
            else:
                read[self._with_sidecars(entry, frames[0])] = frames
        sidecars = {path for entry in read for path in (entry.weight, entry.mask) if path}
        self.files |= sidecars
        for path, why in refused.items():
            if path not in sidecars:
                self.unreadable.add(path)
                self._leave_out(path, why)
        if not (read := {entry: frames for entry, frames in read.items() if entry.path not in sidecars}):
            nothing = "none of the files can be used:" if self.cautions else "there is no FITS file there"
            raise InputError("\n".join([nothing, *self.cautions]))
        return read

    def _with_sidecars(self, entry: ImageEntry, frame: FrameInfo) -> ImageEntry:
        for part, marker, role in frame.reader.sidecars:
            name = entry.path.name.replace(part, marker, 1)
            plain = name.removesuffix(".fz").removesuffix(".gz")  # each may be compressed in its own way
            siblings = (entry.path.with_name(each) for each in (name, plain, f"{plain}.fz", f"{plain}.gz"))
            path = next(filter(Path.is_file, siblings), None) if part in entry.path.name else None
            is_weight = role in WEIGHT_ROLES
            if path and not (entry.weight if is_weight else entry.mask):
                paired = replace(entry, weight=path) if is_weight else replace(entry, mask=path)
                try:
                    self._describe(paired)
                    entry = paired
                except Unusable as reason:
                    self._remarks[f"Used without a {role}, as {reason}."].append(entry.path)
        return entry

    def _of_the_targets(
        self, read: dict[ImageEntry, list[FrameInfo]], places: np.ndarray
    ) -> dict[ImageEntry, list[FrameInfo]]:
        if not len(places):
            return read
        kept = {}
        for entry, frames in read.items():
            if all(frame.plate for frame in frames):
                if not any(frame.holds(*place) for frame in frames for place in places):
                    self._leave_out(entry.path, "by its WCS it shows another field")
                    self.elsewhere.append(entry)
                    continue
            elif _points_elsewhere(frames[0].image.header, places):
                self._leave_out(entry.path, "by its pointing it shows another field")
                continue
            kept[entry] = frames
        if not kept:
            raise InputError(_no_frame_holds(next(iter(read.values()))[0], places[0]))
        return kept

    def _timed(self, entries: list[ImageEntry]) -> dict[ImageEntry, FrameInfo]:
        frames = {entry: self._describe(entry)[0] for entry in entries}
        if not any(frame.time_known for frame in frames.values()):
            raise InputError(
                f"no card of {entries[0].path.name} is known to hold its time. Name the card with "
                "--time-keyword; if there is none, give a table of `path` and `mjd` in place of the images"
            )
        for entry in (entry for entry, frame in frames.items() if not frame.time_known):
            self._leave_out(
                entry.path, "it has no time; if it shows the host alone, give it with --templates"
            )
        return {entry: frame for entry, frame in frames.items() if frame.time_known}

    def _with_bands(self, frames: dict[ImageEntry, FrameInfo], stated: str | None) -> list[ImageEntry]:
        """A frame whose header names no band takes the stated one, or else the one in its name."""
        lacking = [entry for entry, frame in frames.items() if "band" not in frame.sources]
        if stated:
            bands = dict.fromkeys(lacking or frames, stated)
            if not lacking and len(names := sorted({frame.band for frame in frames.values()})) > 1:
                raise InputError(
                    f"--band {stated}: the frames are in {', '.join(names)}; name each one's band, as in "
                    f'--band "{names[0]}={stated}"'
                )
        else:
            bands = {entry: band for entry in lacking if (band := band_in_name(entry.path.name))}
            if len(bands) < len(lacking):
                return list(frames)
            self.evidence += [
                f"No card names the filter, so the file's name gives it: {entry.path.name} is in {band}."
                for entry, band in list(bands.items())[:1]
            ]
        return [replace(entry, band=bands.get(entry, entry.band)) for entry in frames]


def _pointing(header: Header) -> list[np.ndarray]:
    """Where the telescope may have pointed, in degrees. A plain number under 24 may be hours or degrees."""
    for ra_keyword, dec_keyword in POINTING_KEYWORDS:
        with suppress(ValueError):
            ra, dec = parse_ra(header.get(ra_keyword) or ""), parse_dec(header.get(dec_keyword) or "")
            if ra or dec:  # software with no mount writes zeros
                readings = [ra, 15 * ra] if ra < 24 else [ra]
                return [np.array([degrees, dec]) for degrees in readings]
    return []


def _points_elsewhere(header: Header, places: np.ndarray) -> bool:
    centres = _pointing(header)
    return bool(centres) and not any(
        (np.hypot(*project(places, one).T) < OTHER_FIELD).any() for one in centres
    )


def _no_frame_holds(frame: FrameInfo, place: np.ndarray) -> str:
    middle = np.array([frame.shape[::-1]]) / 2
    ra, dec = frame.plate.to_sky(middle)[0] if frame.plate else _pointing(frame.image.header)[0]
    return (
        f"no frame holds ra {place[0]:.5f}, dec {place[1]:+.5f}; {frame.path.name} is centred on "
        f"{ra:.5f}, {dec:+.5f}. Check --ra and --dec: a plain number is degrees, and hours are written as "
        "14:03:38.5"
    )
