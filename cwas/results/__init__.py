"""The public results, and the functions that make them: `separate`, `find_notes`, `analyze` and `load`."""
