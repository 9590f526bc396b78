"""The order of the stages, the cache and the workers."""
