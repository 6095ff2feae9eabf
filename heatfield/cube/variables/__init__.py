"""The registry of output variables. It labels the results and feeds docs/outputs.md.

Each group of the store has a module here whose `VARIABLES` maps names to `Variable`s.
"""

from dataclasses import dataclass
from enum import IntEnum
from importlib import import_module
from typing import Any


@dataclass(frozen=True)
class Variable:
    """What a result means. `flags` makes it a status, where 0 is a clean fit."""

    long_name: str
    units: str = "1"
    flags: type[IntEnum] | None = None

    def attrs(self) -> dict[str, Any]:
        attrs: dict[str, Any] = {"long_name": self.long_name, "units": self.units}
        if self.flags is not None:
            attrs["flag_values"] = [int(code) for code in self.flags]
            attrs["flag_meanings"] = " ".join(code.name.lower() for code in self.flags)
        return attrs


def registry(group: str) -> dict[str, Variable]:
    """The variables of one group of results."""
    variables: dict[str, Variable] = import_module(f"{__name__}.{group}").VARIABLES
    return variables
