"""The statistics of one scene or one tile, in NumPy and SciPy."""
