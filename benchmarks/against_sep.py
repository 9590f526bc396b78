"""scenephot's sky and detection beside sep's, on frames whose sky and stars are known."""

import time
import timeit
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import sep
from scipy.spatial import KDTree

from scenephot._core.numerics import Array
from scenephot._core.pixels import Pixels
from scenephot._stages.frame.preparation import prepare
from scenephot._testing.simulator.gaussians import Gaussians, draw

SIZE, SKY, STAR_SIGMA, SPACING = 2048, 900.0, 1.7, 64  # pixels, electrons, pixels, pixels between stars
BOX, THRESHOLD = 128, 6.0  # the config's defaults
KERNEL = np.outer([1.0, 2, 1], [1, 2, 1])  # with which both smooth the frame
FOUND_WITHIN = 2.0  # pixels
REPEATS = 3


@dataclass(frozen=True)
class Found:
    """The sky's typical level and rms in electrons, and the positions (n, 2) of the detections."""

    level: float
    noise: float
    position: Array


def by_scenephot(data: Array) -> Found:
    frame = prepare(Pixels(data, np.zeros(data.shape, bool), None), 1.0, None, BOX, THRESHOLD)
    sky = frame.cleaning.sky
    return Found(float(np.median(sky.level)), sky.typical_noise, frame.peaks)


def by_sep(data: Array) -> Found:
    """At its best: the sky is measured again without the objects, and the limits on their size are lifted."""
    sep.set_extract_pixstack(data.size)
    sep.set_sub_object_limit(2**16)
    sky = sep.Background(data, bw=BOX, bh=BOX)
    objects, labels = sep.extract(
        data - sky.back(), THRESHOLD, err=sky.rms(), minarea=1, filter_kernel=KERNEL, segmentation_map=True
    )
    sky = sep.Background(data, mask=labels > 0, bw=BOX, bh=BOX)
    return Found(sky.globalback, sky.globalrms, np.c_[objects["xcpeak"], objects["ycpeak"]])


def stars(position: Array, flux: Array) -> Array:
    return draw(Gaussians(flux, position, np.tile(STAR_SIGMA**2 * np.eye(2), (len(flux), 1, 1))), SIZE)


def scenes(rng: np.random.Generator) -> Iterator[tuple[str, Array]]:
    """Each one's name, and its light besides the sky and the stars that are sought."""
    rows, columns = np.indices((SIZE, SIZE)) - SIZE / 2
    yield "stars alone", np.zeros((SIZE, SIZE))
    radius, angle = np.hypot(columns, rows), np.arctan2(rows, columns)
    arms = 1 + 0.6 * np.sin(2 * angle + radius / 40)
    yield "a spiral fills the frame", 4000 * np.exp(-radius / (SIZE / 8)) * arms
    count = SIZE**2 // 80
    yield "a crowd", stars(rng.uniform(0, SIZE, (count, 2)), np.geomspace(2e4, 2e3, count))


def cpu_seconds(method: Callable[[Array], object], data: Array) -> float:
    return min(timeit.repeat(lambda: method(data), timer=time.process_time, repeat=REPEATS, number=1))


def main() -> None:
    rng = np.random.default_rng(0)
    grid = np.mgrid[SPACING // 2 : SIZE : SPACING, SPACING // 2 : SIZE : SPACING].reshape(2, -1).T
    places = grid + rng.uniform(-8, 8, grid.shape)
    sought = stars(places, rng.permutation(np.geomspace(3e5, 4e3, len(places))))
    print(f"{'':26}{'':10}{'level error':>12}{'noise / true':>14}{'stars found':>13}{'CPU seconds':>13}")
    for name, light in scenes(rng):
        data = rng.poisson(SKY + sought + light).astype(np.float32)
        for label, method in (("scenephot", by_scenephot), ("sep", by_sep)):
            found, seconds = method(data), cpu_seconds(method, data)
            share = np.mean(KDTree(found.position).query(places)[0] < FOUND_WITHIN)
            level, noise = (found.level - SKY) / np.sqrt(SKY), found.noise / np.sqrt(SKY)
            print(f"{name:26}{label:10}{level:11.2f}σ{noise:14.2f}{share:13.1%}{seconds:13.3f}")
        print(f"{name:26}{'sep.Background, once':49}{cpu_seconds(sep.Background, data):13.3f}")


if __name__ == "__main__":
    main()
