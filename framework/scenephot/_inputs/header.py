"""FITS keywords."""


class Header:
    """An image's cards."""
