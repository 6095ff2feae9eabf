"""Rasters, satellite products, stations and covariates, each read into one clean form."""
