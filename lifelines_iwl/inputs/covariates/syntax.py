"""Read a formula's text, and refuse what formulaic would take to mean something else."""

import ast
import re
from collections.abc import Iterable
from math import comb, prod
from typing import Any

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos import tokenize
from formulaic.parser.types import ASTNode, Factor, Term, Token

from .variables import MAX_TERMS, too_many_terms

_QUOTED = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`([^`]*)`""")
_ALIAS = re.compile(r"_quoted(\d+)_")
_SPLINE = "cr(x, df=3, constraints='center') for a natural spline, or bs(x, df=3)"
_PARAMETERS = (
    "shape",
    "sigma",
    "sdlog",
    "rate",
    "mu",
    "meanlog",
    "gamma1",
    "gamma2",
    "gamma3",
)  # as flexsurv names them
_MOST_EXPANDED = 4 * MAX_TERMS  # terms before any are merged or taken out; formulaic takes minutes over many more
_INSTEAD = {
    **dict.fromkeys(("factor", "as.factor", "ordered"), "C(x)"),
    **dict.fromkeys(("ns", "rcs", "pspline", "s"), _SPLINE),
    **dict.fromkeys(_PARAMETERS, "the argument ancillary, such as ancillary='x', for another parameter's covariates"),
    "ifelse": "np.where(condition, a, b)",
    "relevel": "C(x, contr.treatment('level'))",
    "strata": "the column in the formula, and again in ancillary, so that each group has its own shape",
    "cluster": "the argument cluster_col",
    "exp10": "I(10**x), since formulaic's exp10(x) is x**10",
}


def parse(text: str) -> SimpleFormula:
    """Return a formula's terms. formulaic sees plain aliases for `quoted` names, since it can mix those up."""
    quoted: list[str] = []

    def alias(match: re.Match[str]) -> str:
        name = match[1]
        if name is None:
            return match[0]
        if name not in quoted:
            quoted.append(name)
        return f"_quoted{quoted.index(name)}_"

    def restore(code: str, template: str = "`{}`") -> str:
        return _ALIAS.sub(lambda match: template.format(quoted[int(match[1])]), code)

    def restored(factor: Factor) -> Factor:
        template = "`{}`" if is_computed(factor) else "{}"
        return Factor(restore(factor.expr, template), eval_method=factor.eval_method, kind=factor.kind)

    plain = _QUOTED.sub(alias, text)
    _refuse_foreign_functions(_QUOTED.sub("", plain))
    try:
        arithmetic = _bare_arithmetic(plain)
        if arithmetic:
            raise ValueError(
                f"In a formula, / and ^ and ** combine terms, so {restore(arithmetic)} is not arithmetic. "
                f"Write I({restore(arithmetic.replace('^', '**'))})."
            )
        count = _most_terms(DefaultFormulaParser().get_ast(plain))
        if count > _MOST_EXPANDED:
            raise too_many_terms(count)
        formula = Formula(plain)
    except (FormulaicError, SyntaxError) as error:
        reason = restore(str(error))
        raise ValueError(f"The formula {text!r} cannot be read. Write it like 'age + C(site)'. {reason}") from None
    if not isinstance(formula, SimpleFormula):
        raise ValueError(f"The formula {text!r} has more than one part. Give only its covariates, like 'age + arm'.")
    return SimpleFormula([Term(map(restored, term.factors)) for term in formula])


def _most_terms(node: ASTNode | Token | None) -> int:
    """Return the most terms that a formula can expand to, without expanding it."""
    sums = [node]
    count = 0
    while sums:  # a long sum is a deep tree, so this part does not recurse
        node = sums.pop()
        if not isinstance(node, ASTNode):
            count += 1
        elif node.operator.symbol in ("^", "**"):
            base = _most_terms(node.args[0])
            power = str(getattr(node.args[1], "token", ""))
            highest_order = min(base, int(power) if power.isdigit() else 1)
            count += sum(comb(base, order) for order in range(1, 1 + highest_order))
        elif node.operator.symbol in ("*", ":"):
            extra = node.operator.symbol == "*"  # whose factors also stand alone
            count += prod(_most_terms(part) + extra for part in node.args) - extra
        else:
            sums.extend(node.args)
    return count


def offsets_in(formula: SimpleFormula) -> list[str]:
    """Return the terms that are added with a coefficient of 1."""
    computed = filter(is_computed, factors_of(formula))
    return [factor.expr for factor in computed if function_of(code_of(factor)) == "offset"]


def check_offsets(text: str) -> None:
    """Refuse an offset that is not simply added. formulaic would drop a subtracted one without a word."""
    n_written = len(re.findall(r"(?<![\w.])offset\(", _QUOTED.sub("", text)))
    if not n_written:
        return
    formula = parse(text)
    users = [term for term in formula if offsets_in(SimpleFormula([term]))]
    is_in_product = any(len(term.factors) > 1 for term in users)
    if len(users) != n_written or is_in_product:
        raise ValueError(
            f"In {text!r}, an offset must be a term of its own, added once. Put any sign or factor inside it, as in "
            "'x + offset(-2 * np.log(size))'."
        )


def without_offsets(text: str) -> str:
    return " - ".join([text, *offsets_in(parse(text))]) if "offset(" in text else text


def _refuse_foreign_functions(text: str) -> None:
    for name in re.findall(r"([\w.]+)\(", text):
        if name in _INSTEAD:
            raise ValueError(f"A formula here has no {name}(). Use {_INSTEAD[name]}.")


def _bare_arithmetic(text: str) -> str | None:
    """Return the first quotient with a number, or power of a single term. formulaic drops the number in either."""
    tokens = list(tokenize(text))
    for place, token in enumerate(tokens[1:-1], 1):
        if token.kind is Token.Kind.OPERATOR and token.token.rstrip("-") in ("/", "^", "**"):
            left = _operand(tokens[:place][::-1], ")")[::-1]
            right = _operand(tokens[place + 1 :], "(")
            if _has_bare_number(left, right) if "/" in token.token else _is_one_term(left):
                return _text([*left, token, *right])
    return None


def _text(tokens: list[Token]) -> str:
    return "".join(token.token for token in tokens)


def _is_one_term(operand: list[Token]) -> bool:
    names = {token.token for token in operand if token.kind in (Token.Kind.NAME, Token.Kind.PYTHON)}
    has_operator = any(token.token in ("+", "*", "/") for token in operand)
    return len(names) < 2 or not has_operator


def _has_bare_number(*operands: list[Token]) -> bool:
    """Say whether an operand is a number, or holds one that is no intercept."""
    numbers = ((part.token, len(each)) for each in operands for part in each if part.kind is Token.Kind.VALUE)
    return any(size == 1 or number not in ("0", "1") for number, size in numbers)


def _operand(tokens: list[Token], opening: str) -> list[Token]:
    """Return the first token, or the bracket that it opens."""
    depth = 0
    for place, token in enumerate(tokens):
        if token.token in ("(", ")"):
            depth += 1 if token.token == opening else -1
        if depth <= 0:
            return tokens[: place + 1]
    return tokens


def factors_of(formula: Iterable[Any]) -> list[Factor]:
    """Return the factors that read columns, once each."""
    factors = dict.fromkeys(factor for term in formula for factor in term.factors)
    return [factor for factor in factors if factor.eval_method is not Factor.EvalMethod.LITERAL]


def names_of_computed(formula: SimpleFormula) -> set[str]:
    """Return the names that some factor does more with than look them up."""
    computed = filter(is_computed, factors_of(formula))
    return {name for factor in computed for name in names_in(code_of(factor))}


def is_computed(factor: Factor) -> bool:
    return factor.eval_method is Factor.EvalMethod.PYTHON


def code_of(factor: Factor) -> ast.expr:
    """Return a factor as Python, in which Q('name') stands for a quoted column."""
    if not is_computed(factor):
        return ast.parse(f"Q({factor.expr!r})", mode="eval").body
    code = _QUOTED.sub(lambda match: match[0] if match[1] is None else f"Q({match[1]!r})", factor.expr)
    return ast.parse(code, mode="eval").body


def function_of(node: ast.AST) -> str | None:
    """Return the name of the plain function that a node calls."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def names_in(code: ast.AST) -> list[str]:
    """Return the names that some code may read. formulaic's own list misses those inside bs, center and the like."""
    calls = [node for node in ast.walk(code) if isinstance(node, ast.Call) and function_of(node)]
    functions = [call.func for call in calls]
    names = [node.id for node in ast.walk(code) if isinstance(node, ast.Name) and node not in functions]
    quoted = [ast.literal_eval(call.args[0]) for call in calls if function_of(call) == "Q"]
    return names + quoted
