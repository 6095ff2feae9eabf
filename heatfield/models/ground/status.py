"""How a day was filled, and what became of each regressor."""

from enum import IntEnum


class DayStatus(IntEnum):
    CLEAN = 0
    POOLED = 1  # too few clear pixels: the parameters draw on other days
    CLOUDY = 2  # no clear pixel: predicted from other days and the air
    AT_BOUND = 3  # a covariance parameter is held at its bound
    NOT_CONVERGED = 4  # a fit or a solve failed, and a simpler one took its place
    NO_DATA = 5  # no day has a clear pixel, so nothing can be filled


class TermStatus(IntEnum):
    USED = 0
    PARTLY_MISSING = 1  # its gaps take its mean, and an offset of their own
    CLASSES = 2  # one effect for each class, so no single coefficient
    CONSTANT = 3
    COLLINEAR = 4  # a combination of the covariates before it
    EMPTY = 5
