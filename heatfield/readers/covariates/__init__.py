"""Maps of the land, on the scenes' grid or at points."""

from heatfield.readers.covariates.sources import covariates_at, open_covariates

__all__ = ["covariates_at", "open_covariates"]
