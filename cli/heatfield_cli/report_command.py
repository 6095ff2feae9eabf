"""`heatfield report`."""

from typing import Annotated

import typer

from heatfield_cli.options import StoreArgument


def command(
    store: StoreArgument,
    output: Annotated[
        str | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="The HTML file to write.  [default: beside the store]"
        ),
    ] = None,
) -> None:
    """Write a run's findings and maps as one HTML file that opens offline."""
    from heatfield.report.html import write_report

    print(f"Wrote {write_report(store, output)}")
