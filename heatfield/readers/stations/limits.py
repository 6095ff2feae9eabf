"""How much station data is read."""

MAX_BYTES = 100 * 10**9
MAX_WORKBOOK_BYTES = 2 * 10**9  # unpacked; a full sheet of ten columns is a quarter of it
MAX_LINE = 4 * 2**20
MAX_SITES = 200_000
MAX_READINGS = 60_000_000
# Past so many readings, a station keeps only its first in each slot of so many seconds.
THINNING = ((20_000_000, 600), (40_000_000, 3600))
