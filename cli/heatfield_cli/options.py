"""Arguments that several subcommands share."""

from typing import Annotated

import typer

Config = Annotated[str, typer.Argument(metavar="CONFIG", help="The settings, a TOML file.")]
StoreArgument = Annotated[str, typer.Argument(metavar="STORE", help="The output of a run: a path or a URL.")]
Output = Annotated[
    str | None,
    typer.Option("--output", "-o", metavar="STORE", help="The store to write, in place of the setting."),
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Worker processes to start.  [default: one for each core]")
]
Memory = Annotated[
    str | None,
    typer.Option(metavar="SIZE", help="Each worker's memory, such as 2GB.  [default: an equal share]"),
]
