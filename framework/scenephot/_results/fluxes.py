"""The scale on which fluxes are given."""

from scenephot._stages.scene.band import Band

ZERO_POINT = 25.0  # of every calibrated light curve
LEAST_SNR = 5.0  # under it, a flux is too uncertain for a magnitude or a ratio to mean much


def flux_scale(band: Band) -> float:
    """Output flux per count on the band's reference frame."""
    return float(10 ** (0.4 * (ZERO_POINT - band.zero_point.value))) if band.zero_point else 1.0
