"""File options of components."""

from pathlib import Path

ConfigPath = Path
