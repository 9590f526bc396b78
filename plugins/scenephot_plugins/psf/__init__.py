"""Built-in psf."""
