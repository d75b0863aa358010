"""Writing results: one module a format."""
