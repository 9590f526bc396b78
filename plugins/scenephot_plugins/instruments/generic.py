"""The instrument for files that no other recognises."""

from scenephot.plugin import Instrument


class Generic(Instrument):
    """Any camera, by the usual FITS keywords or by those that its options name."""

    name = "generic"
