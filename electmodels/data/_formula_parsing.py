"""Parsing a formula, with any quoted name, and without a runaway expansion."""

import functools
import math
import re
from typing import Any

from formulaic import Formula, SimpleFormula
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Factor, Term

from electmodels._errors import InputError
from electmodels.data._expressions import Expression, expression

MAX_LENGTH = 50_000
MAX_TERMS = 10_000
# Quoted text is passed over, so that a backtick in it is no name.
_QUOTED = re.compile(r"""'[^']*'|"[^"]*"|`([^`]*)`""")
_STAND_IN = re.compile(r"_column_(\d+)_")
COLUMN_NAME = r"(`[^`]+`|[^\s`()|~+*:/]+)"
_RANDOM_TERM = re.compile(r"(?:^|\+)\s*\(([^()|]*)\|((?:`[^`]*`|[^()|`])*)\)")
_CONSTANTS = ("intercept", "Intercept")


@functools.lru_cache(256)
def parsed(formula: str) -> tuple[SimpleFormula, dict[str, Expression]]:
    """The terms, whose factors are all plain look-ups, and the expression behind each factor."""
    if len(formula) > MAX_LENGTH:
        raise InputError(f"A formula may have at most {MAX_LENGTH:,} characters.")
    names = list(dict.fromkeys(name for name in _QUOTED.findall(formula) if name))
    # formulaic stumbles over some quoted names, so it sees stand-ins.
    plain = _QUOTED.sub(lambda m: f"_column_{names.index(m[1])}_" if m[1] else m[0], formula)
    if _most_terms(DefaultFormulaParser().get_ast(plain)) > MAX_TERMS:
        raise InputError(f"The formula expands to more than {MAX_TERMS:,} terms.")
    terms = Formula(plain)
    if not isinstance(terms, SimpleFormula):
        raise InputError(f"The formula {formula!r} must be a plain sum, with no '~' or '|'.")
    expressions = {}

    def looked_up(factor: Factor) -> Factor:
        if factor.eval_method is Factor.EvalMethod.LITERAL:
            return factor
        if factor.eval_method is Factor.EvalMethod.LOOKUP:
            label = _STAND_IN.sub(lambda number: names[int(number[1])], factor.expr)
            code = f"`{label}`"
            label = code if label in _CONSTANTS or label == "1" else label
        else:
            label = code = _STAND_IN.sub(lambda number: f"`{names[int(number[1])]}`", factor.expr)
        expressions[label] = expression(code)
        return Factor(label, eval_method="lookup")

    distinct = dict.fromkeys(Term(map(looked_up, term.factors)) for term in terms)
    return SimpleFormula(list(distinct), _ordering="none"), expressions


def random_intercepts(text: str) -> tuple[str, tuple[str, ...]]:
    """A formula without its terms such as ``(1 | area)``, and the columns of those."""
    if not isinstance(text, str):
        raise InputError(f"A formula must be text, such as 'age + alone', not {text!r}.")
    groups = []
    for slope, group in _RANDOM_TERM.findall(text):
        if slope.strip() != "1" or not re.fullmatch(COLUMN_NAME, group.strip()):
            raise InputError(
                f"Cannot use ({slope}|{group}): a random term must be an intercept for one "
                "column, such as (1 | year)."
            )
        groups.append(group.strip().strip("`"))
    fixed = _RANDOM_TERM.sub("", text).strip().removeprefix("+").strip()
    return fixed or "1", tuple(dict.fromkeys(groups))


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
