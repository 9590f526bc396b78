"""The YAML config: reading, validation and its reference."""
