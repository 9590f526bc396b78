"""Built-in corrections."""
