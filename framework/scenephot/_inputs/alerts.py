"""The stamps of alert packets: which of them serve a target, and the targets that they name."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from scenephot._core.numerics import Array
from scenephot._core.reader import Alert
from scenephot._inputs.frame_info import FrameInfo
from scenephot._inputs.plate import deproject, project

ALERT_REACH = 2.5  # arcseconds from its detection within which a stamp serves; Rubin's smallest reach 3


def is_about(alert: Alert, radec: Array) -> Array:
    """(n,) whether the stamp of this alert was cut for each of the places (n, 2), in degrees."""
    return np.asarray(3600 * np.hypot(*project(radec, np.array([alert.ra, alert.dec])).T) < ALERT_REACH)


def without_repeats(frames: Sequence[FrameInfo], indices: Iterable[int]) -> tuple[int, ...]:
    """Of the stamps of one place that were cut from one exposure or template, only the first."""
    first: dict[object, int] = {}
    for index in indices:
        alert = frames[index].alert
        first.setdefault(alert.exposure if alert else index, index)
    return tuple(first.values())


def alert_places(frames: Iterable[FrameInfo]) -> dict[str, Array]:
    """The median ra and dec of each object. One that a survey has named twice keeps its first name."""
    alerts: dict[str, list[Alert]] = defaultdict(list)
    for alert in filter(None, (frame.alert for frame in frames)):
        alerts[alert.name].append(alert)
    places: dict[str, Array] = {}
    for name, own in alerts.items():
        if not (places and is_about(own[0], np.array(list(places.values()))).any()):
            radec = np.array([(alert.ra, alert.dec) for alert in own])
            places[name] = deproject(np.median(project(radec, radec[0]), axis=0)[None], radec[0])[0]
    return places
