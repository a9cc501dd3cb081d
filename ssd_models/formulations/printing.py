"""A `pprint` that fits a page."""

import re
import sys
import textwrap
from collections.abc import Iterator
from typing import Any, TextIO

import pyomo.environ as pyo
from pyomo.core.expr.visitor import replace_expressions

_WIDTH = 100
# A number with more digits than are worth reading. One in brackets is a part of an id.
_LONG_NUMBER = re.compile(r"(?<![\w.])\d+\.\d{6,}(?:e[-+]\d+)?(?![^\[]*\])")
_QUOTED_NAME = re.compile(r"'([\w.]+\[[^\]]*\])'")
_LISTED = (pyo.Set, pyo.Var, pyo.Expression, pyo.Objective, pyo.Constraint, pyo.Block)


class ReadableModel(pyo.ConcreteModel):
    """Pyomo's `pprint` expands every named expression, and pads all rows to the longest."""

    def pprint(
        self, ostream: TextIO | None = None, verbose: bool = False, prefix: str = ""
    ) -> None:
        """Print the active components, with expressions by name and numbers to six digits."""
        stream = ostream or sys.stdout
        names = {
            id(part): pyo.Var(name=part.name)
            for part in self.component_data_objects(pyo.Expression)
        }
        for stand_in in names.values():
            stand_in.construct()
        for component in self.component_objects(active=True):
            if component.ctype not in _LISTED:
                component.pprint(stream, verbose, prefix)
                continue
            lines = [(f"{component.name}: {component.doc or component.ctype.__name__}", "")]
            lines += [(entry, "    ") for entry in _entries(component, names) if entry]
            for text, indent in lines:
                text = _LONG_NUMBER.sub(lambda number: f"{float(number[0]):.6g}", text)
                wrapped = textwrap.fill(
                    text,
                    _WIDTH,
                    initial_indent=prefix + indent,
                    subsequent_indent=prefix + indent + "    ",
                    break_on_hyphens=False,
                )
                print(wrapped, file=stream)


def _entries(component: Any, names: dict[int, Any]) -> Iterator[str]:
    for index, part in component.items():
        label = f"{part.getname()}: " if index is not None else ""
        if component.ctype is pyo.Set:
            yield label + ", ".join(map(str, part))
        elif component.ctype is pyo.Var:
            low = "-inf" if part.lb is None else part.lb
            high = "inf" if part.ub is None else part.ub
            state = "fixed at" if part.fixed else "value"
            yield f"{label}{part.domain} from {low} to {high}, {state} {part.value}"
        elif component.ctype is not pyo.Block and part.active:
            yield label + _QUOTED_NAME.sub(r"\1", str(replace_expressions(part.expr, names)))
