"""What a formula may contain. formulaic evaluates Python, and a formula must stay data."""

import ast
import functools
import math
import re
from typing import Any

from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import ASTNode, Token

from electmodels._errors import InputError

MAX_LENGTH = 50_000
MAX_TERMS = 10_000
_MAX_SIZE_ARGUMENT = 100
_MATHEMATICS = ("abs", "exp", "log", "log10", "log1p", "log2", "maximum", "minimum", "sqrt")
_SIZED = ("bs", "poly")
_FUNCTIONS = {
    *_MATHEMATICS,
    *(f"np.{name}" for name in _MATHEMATICS),
    *_SIZED,
    *("C", "I", "center", "scale", "Sum", "Treatment", "contr.sum", "contr.treatment"),
}
_PLAIN_NODES = (ast.Name, ast.Constant, ast.UnaryOp, ast.Compare, ast.Load, ast.unaryop, ast.cmpop)
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Pow, ast.BitAnd, ast.BitOr)


@functools.lru_cache(256)
def check_formula(formula: str) -> tuple[str, ...]:
    """Refuse code and runaway expansions before evaluating anything. Gives the columns used."""
    if len(formula) > MAX_LENGTH:
        raise InputError(f"A formula may have at most {MAX_LENGTH:,} characters.")
    columns: list[str] = []
    for token in tokenize(formula):
        if token.kind is Token.Kind.NAME:
            columns.append(token.token)
        elif token.kind is Token.Kind.PYTHON:
            columns += _check_expression(token.token)
    if _most_terms(DefaultFormulaParser().get_ast(formula)) > MAX_TERMS:
        raise InputError(f"The formula expands to more than {MAX_TERMS:,} terms.")
    return tuple(dict.fromkeys(columns))


def _check_expression(code: str) -> list[str]:
    # With these ruled out, backticks pair up here exactly as they do in formulaic.
    quoted = re.findall(r"`([^`]*)`", code)
    strings = re.findall(r"'[^']*'|\"[^\"]*\"", code)
    if re.search(r"[\\#]", code) or re.search("['\"]", "".join(quoted)) or "`" in "".join(strings):
        raise InputError(f"The formula term {code!r} nests quotes, or has a \\ or #. Rename it.")
    aliases = {f"_quoted_{position}": name for position, name in enumerate(quoted)}
    remaining = iter(aliases)
    plain = re.sub(r"`[^`]*`", lambda _: f" {next(remaining)} ", code)
    names = _check_node(ast.parse(plain.strip(), mode="eval").body, code)
    return [aliases.get(name, name) for name in names]


def _check_node(node: ast.AST, code: str) -> list[str]:
    children: list[ast.AST]
    if isinstance(node, ast.Name):
        return [node.id]
    if isinstance(node, ast.Call) and ast.unparse(node.func) in _FUNCTIONS:
        children = []
        for argument in [*node.args, *(keyword.value for keyword in node.keywords)]:
            children += argument.elts if isinstance(argument, ast.List) else [argument]
        if ast.unparse(node.func) in _SIZED:
            sizes = [k.value for k in node.keywords if k.arg in ("df", "degree", None)]
            if not all(_is_small_number(size) for size in [*node.args[1:], *sizes]):
                raise InputError(f"The size in {code!r} must be at most {_MAX_SIZE_ARGUMENT}.")
    elif isinstance(node, ast.BinOp) and isinstance(node.op, _ARITHMETIC):
        children = [node.left, node.right]
        if isinstance(node.op, ast.Pow) and not _is_tame_power(node):
            raise InputError(f"A power in a formula must be a column to a small number: {code!r}.")
        if any(isinstance(getattr(child, "value", 0), str | bytes) for child in children):
            raise InputError(f"A formula cannot do arithmetic on text: {code!r}.")
    elif isinstance(node, _PLAIN_NODES):
        children = list(ast.iter_child_nodes(node))
    else:
        raise InputError(
            f"{code!r} is not allowed in a formula. Use columns, arithmetic, comparisons and the "
            f"functions {', '.join(sorted(f for f in _FUNCTIONS if '.' not in f))}."
        )
    return [name for child in children for name in _check_node(child, code)]


def _is_small_number(node: ast.AST) -> bool:
    value = getattr(node.operand if isinstance(node, ast.UnaryOp) else node, "value", None)
    return isinstance(value, int | float) and abs(value) <= _MAX_SIZE_ARGUMENT


def _is_tame_power(node: ast.BinOp) -> bool:
    """Python's integers are unbounded, so nested powers of constants could fill the memory."""
    inside = list(ast.walk(node.left))
    nested = any(isinstance(part, ast.Pow) for part in inside)
    return _is_small_number(node.right) and not nested


def _most_terms(node: Any) -> float:
    """An upper bound on the terms that formulaic would enumerate."""
    if not isinstance(node, ASTNode):
        return 1
    symbol = node.operator.symbol
    sizes = [_most_terms(argument) for argument in node.args]
    if symbol in ("**", "^"):
        power = getattr(node.args[1], "token", "")
        return sizes[0] ** int(power) if power.isdigit() and int(power) <= 20 else math.inf
    if symbol == ":":
        return math.prod(sizes)
    if symbol == "*":
        return math.prod(size + 1 for size in sizes) - 1
    return sum(sizes)
