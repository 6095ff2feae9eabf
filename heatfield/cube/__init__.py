"""The grid and its ground metric, tiles and halos, the variable registry and the zarr store."""
