"""The formula's text, with every column renamed to a plain identifier.

formulaic then never sees a user's column name, which avoids its traps: names that shadow
transforms, integer labels, backticked names that collide, and variables from the caller's scope.
"""

import builtins
import functools
import keyword
import re
from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import Any

from fdid.core.errors import FDIDError, listing, suggestion
from fdid.frame.table import Table

_NAME = r"`[^`]+`|Q\(\s*(?:'[^']*'|\"[^\"]*\")\s*\)|[^\W\d]\w*"
_TOKEN = re.compile(
    rf"delta\(\s*(?P<delta>{_NAME})\s*\)|(?P<name>{_NAME})|'[^']*'|\"[^\"]*\""
    r"|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\*\*|\S"
)
ALIAS = re.compile(r"\b_v\d+_\b")
_CODED = re.compile(r"_v\d+_$|C\(\s*_v\d+_\s*[,)]")  # a factor that formulaic encodes as it is
_AS_TEXT = re.compile(
    r"""(_v\d+_)\s*(?:[=!<>]=?\s*['"]|\.(?:str|dt|cat)\b|\.\w+\(\s*[\[({]?\s*['"])"""
    r"""|['"]\s*[=!<>]=?\s*(_v\d+_)"""
)


@dataclass(frozen=True)
class Variable:
    column: Hashable
    delta: bool = False  # the later value minus the earlier

    def __str__(self) -> str:
        name = str(self.column) if str(self.column).isidentifier() else f"`{self.column}`"
        return f"delta({name})" if self.delta else name


@dataclass(frozen=True)
class Formula:
    text: str
    code: str  # the right side, in aliases
    terms: tuple[tuple[str, ...], ...]  # the factors of each term but the intercept, in aliases
    variables: dict[str, Variable]  # by alias; only those that some term uses
    as_labels: frozenset[str]  # aliases that stand directly inside C()
    as_text: frozenset[str]  # aliases that code compares with text, or asks for .str or .dt
    in_code: frozenset[str]  # aliases in any other Python code
    in_logic: frozenset[str]  # aliases in code with a logical operator

    def readable(self, code: str) -> str:
        return ALIAS.sub(lambda match: str(self.variables.get(match[0], match[0])), code)


class Expression(str):
    """A left side that is code, such as ``np.log(y)``, rather than a column."""


def split_formula(formula: object, table: Table, argument: str) -> tuple[Hashable | None, str]:
    """The column on the left side, if any, and the text of the right side."""
    if not isinstance(formula, str):
        raise FDIDError(
            f"{argument} must be text such as '~ income + C(region)', or '~ 1' for no covariates; "
            f"got {type(formula).__name__}. The order is fdid(formula, data, ...)."
        )
    tilde = next((m for m in _TOKEN.finditer(formula) if m[0] == "~"), None)
    left, right = (
        (formula[: tilde.start()].strip(), formula[tilde.end() :]) if tilde else ("", formula)
    )
    if not right.strip():
        raise FDIDError(f"{argument} has nothing on its right side. For no covariates, use '~ 1'.")
    if not left:
        return None, right
    names = {str(name): name for name in table.names}
    if _unquoted(left) in names:
        return names[_unquoted(left)], right
    if argument == "formula" and re.fullmatch(r"[\w.]+\(.*\)|\{.*\}", left, re.DOTALL):
        return Expression(left), right
    hint = suggestion(left, names) or " Wrap arithmetic in I(), as in 'I(deaths / pop) ~ x'."
    raise FDIDError(f"The left side of {argument}, {left!r}, is not a column.{hint}")


def has_left_side(formula: object) -> bool:
    """Whether the formula names its outcome."""
    tokens = [token[0] for token in _TOKEN.finditer(str(formula))]
    return "~" in tokens and tokens[0] != "~"


def _unquoted(token: str) -> str:
    return token[2:-1].strip()[1:-1] if token.startswith("Q(") else token.strip("`")


def parse_formula(text: str, table: Table, reserved: Collection[Hashable]) -> Formula:
    """Parse a right side. `.` stands for every column that is not `reserved`."""
    columns = {str(name): name for name in table.names}
    aliases: dict[Variable, str] = {}

    def alias(variable: Variable) -> str:
        return aliases.setdefault(variable, f"_v{len(aliases)}_")

    tokens = list(_TOKEN.finditer(text))
    words = ["", *(token[0] for token in tokens), "", ""]
    pieces = []
    end = 0
    brackets: list[bool] = []  # for each open bracket, whether it holds Python code
    for position, token in enumerate(tokens):
        before, word, after, then = words[position : position + 4]
        name = _unquoted(token["delta"] or token["name"] or "")
        attached = token.start() == end and bool(re.search(r"[\w)\]`]$", before))
        is_attribute = (
            before == "." and position > 1 and tokens[position - 2].end() + 1 == token.start()
        )
        if word in "([{":
            brackets.append(word != "(" or attached or any(brackets))
        elif word in ")]}":
            brackets = brackets[:-1]
        elif word == "." and not attached and not any(brackets):
            rest = [alias(Variable(name)) for name in table.names if name not in reserved]
            word = f"({' + '.join(rest)})" if rest else "1"
        elif word in ("**", "^") and before != ")" and not any(brackets):
            raise FDIDError(
                f"In a formula {before}{word}{after} means just {before}. "
                f"For a power, write I({before}**{after})."
            )
        elif word in ("|", "~") and not any(brackets):
            raise FDIDError(
                f"The formula cannot contain {word!r} there. It lists covariates only: unit and "
                "period effects are differenced out by id= and period=."
            )
        elif word in (",", "<", ">", "=") and not any(brackets):
            advice = (
                "Join terms with +." if word == "," else "Wrap a comparison in I(), as in I(x > 0)."
            )
            raise FDIDError(f"The formula cannot contain {word!r} there. {advice}")
        elif word == "lag" and after == "(":
            raise FDIDError("A formula needs no lag(): covariates come from the earlier period.")
        elif word == "delta" and after == "(":
            raise FDIDError("delta() takes one column. Put any transformation in a column first.")
        elif name and not is_attribute and not (after == "=" and then != "="):
            is_call = after == "(" and word == name
            if name in columns and not is_call:
                word = alias(Variable(columns[name], delta=bool(token["delta"])))
            elif word != name or not _is_builtin(name, is_call or after == "." or any(brackets)):
                raise _unknown(name, text, columns, is_call)
        pieces += [text[end : token.start()], word]
        end = token.end()

    code = "".join(pieces) + " + 1"  # the estimators always need an intercept
    try:
        terms = _terms(code)
    except Exception as error:
        names = {name: str(variable) for variable, name in aliases.items()}
        reason = ALIAS.sub(lambda match: names.get(match[0], match[0]), str(error).splitlines()[0])
        raise FDIDError(f"The formula {text.strip()!r} cannot be parsed: {reason}") from error
    used = {name for term in terms for factor in term for name in ALIAS.findall(factor)}
    variables = {name: variable for variable, name in aliases.items() if name in used}
    as_labels = frozenset(re.findall(r"\bC\(\s*(_v\d+_)\s*[,)]", code))
    as_text = frozenset(match[1] or match[2] for match in _AS_TEXT.finditer(code))
    factors = {factor for term in terms for factor in term if not _CODED.match(factor)}
    in_code = frozenset(name for factor in factors for name in ALIAS.findall(factor))
    in_logic = frozenset(name for f in factors if set(f) & set("&|~^") for name in ALIAS.findall(f))
    return Formula(text.strip(), code, terms, variables, as_labels, as_text, in_code, in_logic)


@functools.lru_cache(maxsize=64)
def _terms(code: str) -> tuple[tuple[str, ...], ...]:
    plain = [part.strip() for part in code.split("+")]
    if all(part == "1" or ALIAS.fullmatch(part) for part in plain):
        return tuple((part,) for part in dict.fromkeys(plain) if part != "1")
    import formulaic

    parsed: Any = formulaic.Formula(code)
    terms = [tuple(factor.expr for factor in term.factors) for term in parsed]
    return tuple(term for term in terms if term != ("1",))


def _is_builtin(name: str, allowed_here: bool) -> bool:
    from formulaic.transforms import TRANSFORMS

    return allowed_here and (
        name in TRANSFORMS or keyword.iskeyword(name) or hasattr(builtins, name)
    )


def _unknown(name: str, text: str, columns: dict[str, Hashable], is_call: bool) -> FDIDError:
    awkward = [c for c in columns if name in c and c in text and not c.isidentifier()]
    if awkward:
        column = max(awkward, key=len)
        return FDIDError(f"In a formula, column {column!r} needs backticks: write `{column}`.")
    if is_call:
        ours = dict.fromkeys(["factor", "as", "i", "c"], "C") | {
            "ns": "cr",
            "s": "bs",
            "diff": "delta",
        }
        hint = f" Write {ours[name]}(...)." if name in ours else ""
        return FDIDError(
            f"The formula calls {name}(), which is not available.{hint} Formulas can use C, I, "
            "bs, cr, poly, scale, log, delta and numpy as np; put anything else in a column."
        )
    hint = suggestion(name, columns) or f" The columns are {listing(columns, 12)}."
    return FDIDError(f"The formula names {name!r}, which is not a column of the data.{hint}")
