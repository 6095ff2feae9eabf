"""The stages of the method: xarray in, lazy xarray out."""
