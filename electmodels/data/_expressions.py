"""The Python-like parts of a formula, such as ``I(age**2)``: checked, and computed in float64.

They are interpreted here and never run as code, so a column may have any name, and a formula
stays data.
"""

import ast
import functools
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from electmodels._errors import InputError
from electmodels.data._values import as_numbers, days, is_categorical

_MAX_SIZE_ARGUMENT = 100
_MATHEMATICS = ("abs", "exp", "log", "log10", "log1p", "log2", "maximum", "minimum", "sqrt")
_STATEFUL = ("bs", "center", "poly", "scale")
_CONTRASTS = {name: TRANSFORMS[name] for name in ("Diff", "Helmert", "Poly", "Sum", "Treatment")}
_CONTRASTS |= {
    f"contr.{name}": getattr(TRANSFORMS["contr"], name)
    for name in ("diff", "helmert", "poly", "sum", "treatment")
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{f"{prefix}{name}": getattr(np, name) for name in _MATHEMATICS for prefix in ("", "np.")},
    **{name: TRANSFORMS[name] for name in (*_STATEFUL, "C", "I")},
    **_CONTRASTS,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.Invert: np.logical_not,
    ast.Not: np.logical_not,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


@dataclass(frozen=True)
class Expression:
    """A checked expression. ``quoted`` gives the column behind each stand-in for a `name`."""

    code: str
    tree: ast.expr
    quoted: dict[str, str]

    @property
    def columns(self) -> list[str]:
        return [name for name, _ in self._uses(self.tree, "number")]

    def columns_used_as(self, role: str) -> list[str]:
        """Those read as a "category", across a "threshold", or as a plain "number"."""
        return [name for name, used in self._uses(self.tree, "number") if used == role]

    def evaluate(self, table: Mapping[str, pd.Series], states: dict[str, Any]) -> Any:
        """The values on plain columns. ``states`` holds what transforms learn, or have learnt."""
        return _Evaluation(self, table, states).term(self.tree)

    def name(self, node: ast.Name) -> str:
        return self.quoted.get(node.id, node.id)

    def spelt(self, node: ast.expr, spelling: Callable[[str], str]) -> str:
        return re.sub(r"_quoted_\d+_", lambda a: spelling(self.quoted[a[0]]), ast.unparse(node))

    def _uses(self, node: ast.expr, role: str) -> list[tuple[str, str]]:
        """Each column with its role. Whatever is not allowed is refused on the way."""
        children: list[ast.expr]
        if isinstance(node, ast.Name):
            return [(self.name(node), role)]
        role = "threshold" if role == "category" else role
        if isinstance(node, ast.Call) and ast.unparse(node.func) in _FUNCTIONS:
            children = [*node.args, *(keyword.value for keyword in node.keywords)]
            if ast.unparse(node.func) == "C" and node.args:
                options = [part for part in children[1:] if ast.unparse(part) not in _CONTRASTS]
                uses = [use for part in options for use in self._uses(part, role)]
                return self._uses(node.args[0], "category") + uses
            if ast.unparse(node.func) in ("bs", "poly"):
                sizes = [k.value for k in node.keywords if k.arg in ("df", "degree", None)]
                if not all(_is_small_number(size) for size in [*node.args[1:], *sizes]):
                    raise InputError(
                        f"The size in {self.code!r} must be at most {_MAX_SIZE_ARGUMENT}."
                    )
        elif isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            children = [node.left, node.right]
            role = "threshold" if isinstance(node.op, ast.FloorDiv) else role
            if isinstance(node.op, ast.Pow) and not _is_tame_power(node):
                raise InputError(
                    f"A power in a formula must be a column to a small number: {self.code!r}."
                )
            if any(isinstance(getattr(child, "value", 0), str | bytes) for child in children):
                raise InputError(f"A formula cannot do arithmetic on text: {self.code!r}.")
        elif isinstance(node, ast.Compare) and all(type(op) in _OPERATORS for op in node.ops):
            children, role = [node.left, *node.comparators], "threshold"
        elif isinstance(node, ast.UnaryOp):
            children = [node.operand]
        elif isinstance(node, ast.List | ast.Constant):
            children = getattr(node, "elts", [])
        else:
            raise InputError(
                f"{self.code!r} is not allowed in a formula. Use columns, arithmetic, comparisons "
                f"and the functions {', '.join(sorted(f for f in _FUNCTIONS if '.' not in f))}."
            )
        return [use for child in children for use in self._uses(child, role)]


@functools.lru_cache(1024)
def expression(code: str) -> Expression:
    # With these ruled out, backticks pair up here exactly as they do in formulaic.
    names = re.findall(r"`([^`]*)`", code)
    plain = code
    for position, name in enumerate(names):
        plain = plain.replace(f"`{name}`", f" _quoted_{position}_ ", 1)
    strings = re.findall(r"'[^']*'|\"[^\"]*\"", plain)
    if "_quoted_" in "".join(strings) or "`" in plain:
        raise InputError(f"The formula term {code!r} nests quotes. Rename the column.")
    quoted = {f"_quoted_{position}_": name for position, name in enumerate(names)}
    return Expression(code, ast.parse(plain.strip(), mode="eval").body, quoted)


class _Evaluation:
    def __init__(
        self, source: Expression, table: Mapping[str, pd.Series], states: dict[str, Any]
    ) -> None:
        self.source, self.table, self.states = source, table, states

    def term(self, node: ast.expr) -> Any:
        value = self.value(node)
        is_number = type(value) is pd.Series and not is_categorical(value)
        return self.number(value) if is_number else value

    def number(self, value: Any) -> Any:
        if type(value) is not pd.Series or value.dtype == np.float64:
            return value
        return pd.Series(as_numbers(value), value.index)

    def value(self, node: Any) -> Any:
        """Columns stay as they are, for the caller to compare, to code or to make numbers of."""
        if isinstance(node, ast.Name):
            return self.table[self.source.name(node)]
        if isinstance(node, ast.Constant):
            return node.value
        if isinstance(node, ast.List):
            return list(map(self.value, node.elts))
        if isinstance(node, ast.Call):
            return self._call(node)
        if isinstance(node, ast.Compare):
            sides = list(map(self.value, [node.left, *node.comparators]))
            tests = map(self._compared, node.ops, sides, sides[1:])
            return functools.reduce(operator.and_, tests)
        operands = [node.operand] if isinstance(node, ast.UnaryOp) else [node.left, node.right]
        return _OPERATORS[type(node.op)](*(self.number(self.value(each)) for each in operands))

    def _compared(self, op: ast.cmpop, *sides: Any) -> Any:
        if any(isinstance(side, str) for side in sides):
            column, text = sorted(sides, key=lambda side: isinstance(side, str))
            if column.dtype.kind == "M":
                day = days(pd.Timestamp(text, tz=column.dt.tz))
                sides = tuple(day if side is text else days(side) for side in sides)
            elif not is_categorical(column):
                raise InputError(f"{self.source.code!r} compares numbers with text.")
        elif all(type(side) is pd.Series and is_categorical(side) for side in sides):
            is_equality = isinstance(op, ast.Eq | ast.NotEq)
            sides = tuple(side.astype(object) for side in sides) if is_equality else sides
        else:
            sides = tuple(map(self.number, sides))
        return _OPERATORS[type(op)](*sides)

    def _call(self, node: ast.Call) -> Any:
        name = ast.unparse(node.func)

        def argument(part: ast.expr, is_data: bool = False) -> Any:
            if name == "C" and not is_data and ast.unparse(part) in _CONTRASTS:
                return _CONTRASTS[ast.unparse(part)]()
            value = self.value(part)
            return value if name in ("C", "I") else self.number(value)

        arguments = [argument(part, position == 0) for position, part in enumerate(node.args)]
        options = {str(keyword.arg): argument(keyword.value) for keyword in node.keywords}
        if name == "C" and not isinstance(node.args[0], ast.Name):
            arguments[0] = self._whole_if_its_columns_are(arguments[0], node.args[0])
        if name == "bs":  # as a polynomial would; the default refuses a year past the oldest voter
            options.setdefault("extrapolation", "extend")
        if name in _STATEFUL:
            options["_state"] = self._state(node)
        return _FUNCTIONS[name](*arguments, **options)

    def _whole_if_its_columns_are(self, values: pd.Series, node: ast.expr) -> pd.Series:
        """So that the decades of ``C(age // 10)`` are spelt 2 and 3."""
        parts = list(ast.walk(node))
        kinds = {self.value(part).dtype.kind for part in parts if self._is_column(part)}
        is_float = any(isinstance(getattr(part, "value", part), ast.Div | float) for part in parts)
        is_whole = kinds == {"i"} and values.dtype.kind == "f" and (values % 1 == 0).all()
        return values.astype(np.int64) if is_whole and not is_float else values

    def _is_column(self, node: ast.AST) -> bool:
        return isinstance(node, ast.Name) and self.source.name(node) in self.table

    def _state(self, node: ast.Call) -> dict[str, Any]:
        key = self.source.spelt(node, lambda name: name if name.isidentifier() else f"`{name}`")
        # The first release saved a state under formulaic's stand-in for a quoted name.
        stand_ins = {name: re.sub(r"\W|^(?=\d)", "_", name) for name in self.source.quoted.values()}
        older = self.source.spelt(node, stand_ins.__getitem__)
        if older in self.states and not any(name in self.table for name in stand_ins.values()):
            key = older
        return self.states.setdefault(key, {})


def _is_small_number(node: ast.AST) -> bool:
    value = getattr(node.operand if isinstance(node, ast.UnaryOp) else node, "value", None)
    return isinstance(value, int | float) and abs(value) <= _MAX_SIZE_ARGUMENT


def _is_tame_power(node: ast.BinOp) -> bool:
    """Python's integers are unbounded, so nested powers of constants could fill the memory."""
    nested = any(isinstance(part, ast.Pow) for part in ast.walk(node.left))
    return _is_small_number(node.right) and not nested
