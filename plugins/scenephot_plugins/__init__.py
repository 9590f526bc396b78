"""The built-in components. They are selected by name; their modules are private."""
