"""The `heatfield` command. Heavy libraries are imported only by the subcommand that needs them."""

from heatfield_cli.app import main

__all__ = ["main"]
