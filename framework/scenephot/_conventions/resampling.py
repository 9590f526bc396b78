"""How a header shows that its pixels were resampled onto a new grid."""

from scenephot._conventions.header import Header

_WRITTEN_BY_RESAMPLERS = ("NDRIZIM", "D001DATA", "RESAMPT1")  # DrizzlePac, the older Drizzle, and SWarp


def is_resampled(header: Header) -> bool:
    """Whether Drizzle, the Webb pipeline's resampling step or SWarp made this image."""
    return header.get("S_RESAMP") == "COMPLETE" or any(key in header for key in _WRITTEN_BY_RESAMPLERS)
