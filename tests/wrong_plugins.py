"""Components with one fault each."""

from dataclasses import replace

import numpy as np

from scenephot.plugin import Corrected, Correction, Effect, Exporter, Instrument, hookimpl
from scenephot_plugins.psf.moffat_residual import MoffatResidual
from scenephot_plugins.solvers.dsp import DirectPhotometry
from scenephot_plugins.transforms.polynomial import Polynomial


class HostBiased(DirectPhotometry):
    name = "host_biased"

    def fit(self, scene):
        fit = super().fit(scene)
        return replace(fit, flux=fit.flux * (1.01 if scene.fit_host else 1))


class Overconfident(DirectPhotometry):
    name = "overconfident"

    def fit(self, scene):
        fit = super().fit(scene)
        return replace(fit, covariance=fit.covariance / (3 if scene.fit_host else 1))


class GroupBiased(DirectPhotometry):
    name = "group_biased"

    def fit(self, scene):
        fit = super().fit(scene)
        return replace(fit, flux=fit.flux * (1.1 if scene.group else 1))


class Fixed(DirectPhotometry):
    """A right solver, as those written for one source at a given position are."""

    name = "fixed"
    fits_position = deblends = infers_host = False


class Crashing(DirectPhotometry):
    name = "crashing"

    def fit(self, scene):
        return 1 / 0 if scene.fit_host else super().fit(scene)


class Heavy(MoffatResidual):
    def draw(self, *arguments):
        return 1.02 * super().draw(*arguments)


class Backwards(MoffatResidual):
    def gradient(self, *arguments):
        return super().gradient(*arguments)[:, ::-1]


class OneWay(Polynomial):
    def invert(self, parameters, points):
        return 2 * points - self.apply(parameters, points)


class Unweighted(Polynomial):
    def fit(self, source, target, weight):
        return super().fit(source, target, np.ones(len(weight)))


class Shifting(Correction):
    name = "shifting"

    def apply(self, stars):
        return Corrected(stars.zero_point + 0.01)


class Contrary(Correction):
    name = "contrary"

    def apply(self, stars):
        return Corrected(stars.zero_point, at=lambda position, color: (0.01 * color, ()))


class Flat(Effect):
    name, changes = "flat", "position"

    def patterns(self, seen):
        return seen.color[None]


class Relative(Effect):
    name, changes = "relative", "flux"

    def patterns(self, seen):
        return (seen.flux / seen.flux.max())[None]


class Constant(Effect):
    name, changes = "constant", "size"

    def patterns(self, seen):
        return np.ones((1, len(seen.flux)))


class Greedy(Instrument):
    name = "greedy"

    @classmethod
    def recognises(cls, header):
        return True


class Levelling(Instrument):
    name = "levelling"

    def decode(self, values, header):
        return values - values.mean()


class Mute(Exporter):
    name, suffix = "mute", ".txt"

    def write(self, curve, path):
        path.write_text(curve.name)


@hookimpl
def scenephot_solvers():
    return [HostBiased, Crashing, Fixed]
