"""Satellite ground temperatures as one lazy cube."""

from heatfield.readers.lst.cube import open_lst

__all__ = ["open_lst"]
