"""Tiles and halos, anchored to the grid's first cell and so independent of any chunking."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tile:
    """A block of cells (`rows`, `cols`) and the same block with its halo, cut at the raster's edge."""

    index: tuple[int, int]
    rows: slice
    cols: slice
    padded_rows: slice
    padded_cols: slice

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.cols.stop - self.cols.start

    @property
    def origin(self) -> tuple[int, int]:
        """The grid's row and column of the padded block's first cell."""
        return self.padded_rows.start, self.padded_cols.start

    @property
    def core(self) -> tuple[slice, slice]:
        """Where the tile's own cells lie within the padded block."""
        top, left = self.origin
        return (
            slice(self.rows.start - top, self.rows.stop - top),
            slice(self.cols.start - left, self.cols.stop - left),
        )

    @property
    def centre(self) -> tuple[float, float]:
        return (self.rows.start + self.rows.stop - 1) / 2, (self.cols.start + self.cols.stop - 1) / 2


def split(length: int, size: int) -> tuple[int, ...]:
    """The lengths of the pieces of an axis: all `size`, but for the last."""
    whole, rest = divmod(length, size)
    return (size,) * whole + ((rest,) if rest else ())


@dataclass(frozen=True)
class Tiling:
    """A raster of `shape` cut into tiles of `size` cells, each with a halo of `halo` cells."""

    shape: tuple[int, int]
    size: tuple[int, int]
    halo: tuple[int, int] = (0, 0)

    @property
    def chunks(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        return split(self.shape[0], self.size[0]), split(self.shape[1], self.size[1])

    @property
    def counts(self) -> tuple[int, int]:
        return -(-self.shape[0] // self.size[0]), -(-self.shape[1] // self.size[1])

    @property
    def padded_size(self) -> tuple[int, int]:
        return self.size[0] + 2 * self.halo[0], self.size[1] + 2 * self.halo[1]

    def tile(self, i: int, j: int) -> Tile:
        (rows, padded_rows), (cols, padded_cols) = self._span(0, i), self._span(1, j)
        return Tile((i, j), rows, cols, padded_rows, padded_cols)

    def tiles(self) -> list[Tile]:
        return [self.tile(i, j) for i in range(self.counts[0]) for j in range(self.counts[1])]

    def _span(self, axis: int, position: int) -> tuple[slice, slice]:
        length, size, halo = self.shape[axis], self.size[axis], self.halo[axis]
        start, stop = position * size, min((position + 1) * size, length)
        return slice(start, stop), slice(max(start - halo, 0), min(stop + halo, length))
