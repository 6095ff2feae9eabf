"""Gap-free ground temperature and heat risk from Tukey g-and-h random fields."""

from importlib.metadata import version

import lazy_loader

from heatfield import accessor  # noqa: F401  (gives xarray's objects their .heatfield)

__version__ = version("heatfield")
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
