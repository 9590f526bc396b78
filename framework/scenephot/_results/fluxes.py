"""The scale on which fluxes are given."""

from scenephot._stages.scene.band import Band

ZERO_POINT = 25.0  # of every calibrated light curve
LEAST_SNR = 5.0  # under it, a flux is too uncertain for a magnitude or a ratio to mean much


def flux_scale(band: Band) -> float:
    """Output flux per count on the band's reference frame."""
    return float(10 ** (0.4 * (ZERO_POINT - band.zero_point.value))) if band.zero_point else 1.0


def surface_brightness(band: Band, counts_per_pixel: float) -> float:
    """Output flux per square arcsecond, from the reference frame's counts. NaN in a run with no sky."""
    if not band.series.on_sky:
        return float("nan")
    return counts_per_pixel * flux_scale(band) / band.series.tie.plate.scale**2
