"""The variables of the input group. Each covariate stands beside them under its own name."""

from heatfield.cube.units import CELSIUS
from heatfield.cube.variables import Variable

VARIABLES = {
    "lst": Variable("ground temperature as observed, NaN where missing", CELSIUS),
    "mask": Variable("pixels that the run fills and fits"),
}
