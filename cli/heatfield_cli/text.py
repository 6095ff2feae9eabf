"""Plain text for a terminal or a log."""

from collections.abc import Sequence

from rich.console import Console


def console() -> Console:
    """A console on which users' text stays text: no markup, no emoji codes and no wrapped paths."""
    return Console(markup=False, emoji=False, highlight=False, soft_wrap=True)


def duration(seconds: float) -> str:
    for limit, size, unit in ((120, 1, "s"), (7200, 60, "min"), (172_800, 3600, "h")):
        if seconds < limit:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds / 86_400:.1f} days"


def print_table(rows: Sequence[Sequence[str]], align: str) -> None:
    """Print rows in columns, each aligned as its `<` or `>` in `align` says."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(
            "  ".join(
                f"{cell:{side}{width}}" for cell, side, width in zip(row, align, widths, strict=True)
            ).rstrip()
        )
