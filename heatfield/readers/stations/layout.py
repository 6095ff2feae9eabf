"""Where a table's header is, and whether the table is long, wide or a list of places."""

import re
from dataclasses import dataclass
from typing import Literal

from heatfield.cube.units import temperature_unit
from heatfield.errors import InputError, suggest
from heatfield.readers.files import some
from heatfield.readers.stations.names import LOOSE, candidates, count_roles, meaning, position
from heatfield.readers.stations.options import Options
from heatfield.readers.stations.sheets import Sheet
from heatfield.readers.stations.times import is_date

TIME_ROLES = ("time", "date", "year", "month", "day", "doy", "hour", "minute", "zone")
# A row number, or another measurement.
_NO_STATION = re.compile(
    r"unnamed:|__index_level"
    r"|(index|record|rh|humidity|pressure|wind|rain|rainfall|precip|precipitation|prcp)(\b|_)(?! [a-z])",
    re.IGNORECASE,
)
Shape = Literal["long", "by station", "by date", "locations"]


@dataclass(frozen=True)
class Layout:
    """`row` is the header's, and `start` the first that may hold data. A wide table has `series`."""

    sheet: Sheet
    row: int
    start: int
    roles: dict[str, list[int]]
    shape: Shape | None
    series: tuple[int, ...] = ()

    @property
    def header(self) -> list[str]:
        return self.sheet.head[self.row]

    def column(self, role: str) -> int | None:
        return self.roles[role][0] if role in self.roles else None

    def unit(self, column: int) -> str | None:
        """As the column's name says, or a row of units below it."""
        below = (self.sheet.cell(row, column).strip("()[]") for row in range(self.row + 1, self.start))
        name = self.header[column]
        # "Station F" is a name.
        named = meaning(name).unit if self.shape == "long" or name.endswith((")", "]")) else None
        return named or next(filter(None, map(temperature_unit, below)), None)

    def stated_above(self, role: str) -> str:
        """The cell beside a label such as "Latitude" above the header, or else below it."""
        for row, cells in enumerate(self.sheet.head[: self.row]):
            for column, cell in enumerate(cells):
                if meaning(cell).role == role:
                    paired = column == 0 and sum(map(bool, cells)) == 2 and count_roles(cells) == 1
                    below = self.sheet.cell(row + 1, column) if row + 1 < self.row and len(cells) > 1 else ""
                    return cells[1] if paired else below
        return ""

    def refusal(self, options: Options) -> InputError:
        """Why this is no table of readings."""
        name, header = self.sheet.name, [cell for cell in self.header if cell]
        for wanted in _required(options):
            if position(header, wanted) is None:
                return InputError(f"{name} has no column {wanted!r}. {suggest(wanted, header[:30])}")
        role = (
            "time" if _has_values(self.roles) or not ("station" in self.roles or "lon" in self.roles) else ""
        )
        role = role if role and not _has_time(self.roles) else "temperature"
        return InputError(
            f"No {role} column was found in {name}, whose columns are {some(header, 12)}. Name it in "
            f'columns, as in columns = {{ {role} = "{header[-1][:30] if header else "name"}" }}.'
            + (" If it is a station list, give it as locations." if self.shape == "locations" else "")
        )


def _has_time(roles: dict[str, list[int]]) -> bool:
    return any(
        set(needed) <= set(roles)
        for needed in (["time"], ["date"], ["month", "day", "year"], ["year", "doy"])
    )


def _has_values(roles: dict[str, list[int]]) -> bool:
    return "temperature" in roles or {"maximum", "minimum"} <= set(roles)


def find_layout(sheet: Sheet, options: Options) -> Layout | None:
    """None if the sheet is empty."""
    rows = [row for row, cells in enumerate(sheet.head) if any(cells)]
    if not rows:
        return None
    row = _header_row(sheet, rows, options)
    header = sheet.head[row]
    if header[0].startswith("#"):
        header[0] = header[0].lstrip("# ")
    # Stations of a wide table may be called "X" or "Ora", which the station list shows to be no roles.
    listed = [cell in options.listed for cell in header]
    wide = 2 * sum(listed) >= max(len(header), 3)
    roles = candidates(
        ["" if wide and known else cell for cell, known in zip(header, listed, strict=True)], options.columns
    )
    below = [other for other in rows if other > row]
    _sort_out_times(sheet, row, roles, options)
    dated = tuple(column for column, cell in enumerate(header) if cell[:1].isalnum() and is_date(cell))
    start = _first_data_row(sheet, row, below, roles)
    if any(position(header, name) is None for name in _required(options)):
        return Layout(sheet, row, start, roles, "locations" if {"lon", "lat"} <= set(roles) else None)
    placed = "station" in roles or {"lon", "lat"} <= set(roles)
    if dated and not _has_values(roles) and (placed or not _has_time(roles)):
        return Layout(
            sheet, row, row + 1, {"station": [0]} | roles if not placed else roles, "by date", dated
        )
    loose = [column for column in roles.get("temperature", ()) if meaning(header[column]).rank == LOOSE]
    one_each = not placed and len(loose) > 1 and loose == roles["temperature"] and not options.columns
    if _has_time(roles) and _has_values(roles) and not one_each:
        return Layout(sheet, row, start, roles, "long")
    if _has_time(roles) and not placed:
        used = {column for role in TIME_ROLES for column in roles.get(role, ())}
        series = loose or [
            i for i, cell in enumerate(header) if cell and i not in used and not _NO_STATION.match(cell)
        ]
        return Layout(sheet, row, start, roles, "by station" if series else None, tuple(series))
    is_list = {"lon", "lat", "station"} <= set(roles) and not _has_values(roles)
    return Layout(sheet, row, row + 1, roles, "locations" if is_list else None)


def _required(options: Options) -> list[str]:
    """The named columns that a table of readings must have; the others may be the station list's."""
    elsewhere = ("lon", "lat", "station") if options.listed else ("lon", "lat")
    return [name for role, name in options.columns.items() if role not in elsewhere]


def _header_row(sheet: Sheet, rows: list[int], options: Options) -> int:
    """The full row with most known names; in a wide table, which has few, the one above the dates."""
    filled = {row: sum(map(bool, sheet.head[row])) for row in rows}
    full = [row for row in rows if 2 * filled[row] >= max(filled.values())]
    known = {
        row: count_roles(sheet.head[row])
        + sum(position(sheet.head[row], name) is not None for name in options.columns.values())
        for row in rows
    }
    complete = {row for row in rows if known[row] > 1 and _names_readings(sheet.head[row])}
    best = max(
        rows, key=lambda row: (row in complete or row in full, row in complete, known[row], filled[row])
    )
    first_dated = next((row for row in rows if is_date(sheet.head[row][0])), None)
    if first_dated is None or known[best] > 1:
        return best
    above = [row for row in full if row < first_dated]
    timed = [row for row in above if meaning(sheet.head[row][0]).role in TIME_ROLES]
    unnamed = [row for row in above if not sheet.head[row][0]]
    return (timed[-1:] or unnamed[:1] or above[-1:] or [best])[0]


def _names_readings(cells: list[str]) -> bool:
    roles = candidates(cells, {})
    return _has_time(roles) and _has_values(roles)


def _sort_out_times(sheet: Sheet, row: int, roles: dict[str, list[int]], options: Options) -> None:
    """By their cells: "time" may be a date, a time of day or both, and "day" or any other column a date."""
    width, below = len(sheet.head[row]), [cells for cells in sheet.head[row + 1 :] if any(cells)][:8]

    def holds_dates(column: int) -> bool:
        # A spreadsheet's time of day may be a date in 1900.
        return any(
            is_date(cell) and not cell.startswith("1900-")
            for cells in below
            for cell in cells[column : column + 1]
        )

    if "time" in roles and {"date", "day", "doy"} & set(roles):
        if not holds_dates(roles["time"][0]):
            roles.setdefault("hour", roles.pop("time"))
        else:
            roles.pop("time" if "date" in options.columns else "date", None)
    if not _has_time(roles) and (_has_values(roles) or "lon" not in roles):
        taken = {column for role, columns in roles.items() if role != "day" for column in columns}
        for column in (*range(min(width, 12)), width - 1):
            if column not in taken and holds_dates(column):
                roles["date"] = [column]
                break


def _first_data_row(sheet: Sheet, row: int, below: list[int], roles: dict[str, list[int]]) -> int:
    """Past the rows of units or coordinates that may follow the header."""
    column = next((roles[role][0] for role in ("time", "date", "year") if role in roles), None)
    if column is not None:
        for other in below[:6]:
            if any(letter.isdigit() for letter in sheet.cell(other, column)):
                labelled = [r for r in below if r < other and not _may_be_data(sheet, r, column)]
                return labelled[-1] + 1 if labelled else row + 1
    return row + 1


def _may_be_data(sheet: Sheet, row: int, column: int) -> bool:
    return len(sheet.head[row]) == 1 or (
        not sheet.cell(row, column) and any(cell[:1].isdigit() for cell in sheet.head[row])
    )
