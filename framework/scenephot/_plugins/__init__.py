"""Hook specs, the registry and what all components share."""
