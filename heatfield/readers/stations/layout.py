"""Where a table's header is, and whether the table is long, wide or a list of places."""

from dataclasses import dataclass
from typing import Literal

from heatfield.cube.units import temperature_unit
from heatfield.errors import InputError, suggest
from heatfield.readers.stations.names import LOOSE, candidates, count_roles, meaning, position
from heatfield.readers.stations.options import Options, some
from heatfield.readers.stations.sheets import Sheet
from heatfield.readers.stations.times import is_date

TIME_ROLES = ("time", "date", "year", "month", "day", "doy", "hour", "minute", "zone")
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

    def refusal(self, options: Options) -> InputError:
        """Why this is no table of readings."""
        name, header = self.sheet.name, [cell for cell in self.header if cell]
        for role, wanted in options.columns.items():
            if position(header, wanted) is None and role not in ("lon", "lat"):
                return InputError(f"{name} has no column {wanted!r}. {suggest(wanted, header[:30])}")
        role = (
            "time" if _has_values(self.roles) or not ("station" in self.roles or "lon" in self.roles) else ""
        )
        role = role if role and not _has_time(self.roles) else "temperature"
        return InputError(
            f"No {role} column was found in {name}, whose columns are {some(header, 12)}. Name it in columns, "
            f'as in columns = {{ {role} = "{header[-1][:30] if header else "name"}" }}.'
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
    roles = candidates(header, options.columns)
    below = [other for other in rows if other > row]
    _sort_out_times(sheet, header, below, roles, options)
    dated = tuple(column for column, cell in enumerate(header) if cell[:1].isalnum() and is_date(cell))
    start = _first_data_row(sheet, row, below, roles)
    if any(
        position(header, name) is None for role, name in options.columns.items() if role not in ("lon", "lat")
    ):
        return Layout(sheet, row, start, roles, "locations" if {"lon", "lat"} <= set(roles) else None)
    placed = "station" in roles or {"lon", "lat"} <= set(roles)
    if dated and not _has_values(roles):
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
            i for i, cell in enumerate(header) if cell and i not in used and not _is_index(cell)
        ]
        return Layout(sheet, row, start, roles, "by station" if series else None, tuple(series))
    listed = {"lon", "lat", "station"} <= set(roles) and not _has_values(roles)
    return Layout(sheet, row, row + 1, roles, "locations" if listed else None)


def _is_index(name: str) -> bool:
    return name.lower().startswith(("unnamed:", "__index_level")) or name.lower() in ("index", "record")


def _header_row(sheet: Sheet, rows: list[int], options: Options) -> int:
    def score(row: int) -> tuple[bool, int, int]:
        cells = sheet.head[row]
        chosen = sum(position(cells, name) is not None for name in options.columns.values())
        filled = sum(map(bool, cells))
        # A wide table's rows of coordinates, and a "Latitude, 45.2" above a table, are not its header.
        known = count_roles(cells) - (meaning(cells[0]).role in ("lon", "lat") and count_roles(cells) == 1)
        return 2 * filled >= widest, known + chosen, filled

    widest = max(sum(map(bool, sheet.head[row])) for row in rows)
    best = max(rows, key=score)
    first_dated = next((row for row in rows if is_date(sheet.head[row][0])), None)
    if first_dated is not None and score(best)[1] <= 1:
        above = [row for row in rows if row < first_dated and score(row)[0]]
        timed = [row for row in above if meaning(sheet.head[row][0]).role in TIME_ROLES]
        unnamed = [row for row in above if not sheet.head[row][0]]
        return (
            timed[-1] if timed else unnamed[0] if unnamed else best if score(best)[1] else [best, *above][-1]
        )
    return best


def _sort_out_times(
    sheet: Sheet, header: list[str], below: list[int], roles: dict[str, list[int]], options: Options
) -> None:
    """By what they hold: "time" may be a date, a time of day or both, and "day" or a nameless column a date."""

    def holds_dates(column: int) -> bool:
        return any(is_date(sheet.cell(row, column)) for row in below[:8])

    if "date" in options.columns and "time" not in options.columns:
        roles["time"] = [column for column in roles.get("time", ()) if not holds_dates(column)]
    if roles.get("time") and ("date" in roles or "day" in roles or "doy" in roles):
        if holds_dates(roles["time"][0]) and not sheet.cell(below[0], roles["time"][0]).startswith("1900-"):
            roles.pop("date", None)
        elif not any(
            len(sheet.cell(row, roles["time"][0])) > 8 and ":" not in sheet.cell(row, roles["time"][0])
            for row in below[:8]
        ):
            roles.setdefault("hour", roles.pop("time"))
    if not roles.get("time"):
        roles.pop("time", None)
    if not _has_time(roles):
        taken = {column for role, columns in roles.items() if role != "day" for column in columns}
        dated = [
            column for column in range(min(len(header), 12)) if column not in taken and holds_dates(column)
        ]
        dated = dated or [
            column for column in [len(header) - 1] if column not in taken and holds_dates(column)
        ]
        if dated and (_has_values(roles) or "lon" not in roles):
            roles["date"] = dated[:1]


def _first_data_row(sheet: Sheet, row: int, below: list[int], roles: dict[str, list[int]]) -> int:
    """Past the rows of units or coordinates that may follow the header."""
    column = next((roles[role][0] for role in ("time", "date", "year") if role in roles), None)
    if column is not None:
        for other in below[:6]:
            if any(letter.isdigit() for letter in sheet.cell(other, column)):
                labelled = [r for r in below if r < other and not _is_unlabelled_data(sheet, r, column)]
                return labelled[-1] + 1 if labelled else row + 1
    return row + 1


def _is_unlabelled_data(sheet: Sheet, row: int, column: int) -> bool:
    return not sheet.cell(row, column) and any(cell[:1].isdigit() for cell in sheet.head[row])
