"""Read a formula's text as terms. It is only ever matched against this grammar, and never run.

sum      product ("+" product)*
product  pair ("*" pair)*
pair     atom (":" atom)*
atom     "1" | "(" sum ")" | basis "(" source, arguments ")" | source
source   name | `any name` | step "(" source, arguments ")"
"""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from sojourn._core.errors import SojournError

_LONGEST, _DEEPEST, _MOST_TERMS = 10_000, 20, 500
_NAME = r"[^\W\d][\w.]*"
_TOKEN = re.compile(rf"""\s*(?:(?P<number>[0-9]+\.?[0-9]*)|(?P<name>{_NAME})|`(?P<quoted>[^`]+)`|(?P<mark>\S))""")


class _Argument(NamedTuple):
    name: str
    default: int | None
    most: int | None = None  # if it is a whole number from 1 up


_HARMONICS = _Argument("harmonics", 1, 50)
_STEPS: dict[str, tuple[_Argument, ...]] = {"lag": (_Argument("rows", 1, 10_000),), "log": (), "sqrt": (), "abs": ()}
_BASES: dict[str, tuple[_Argument, ...]] = {
    "C": (),
    "poly": (_Argument("degree", 2, 8),),
    "spline": (_Argument("df", 4, 50),),
    "cycle": (_Argument("period", None), _HARMONICS),
    "daily": (_HARMONICS,),
    "yearly": (_HARMONICS,),
}
_INSTEAD = {
    "-": "A formula always has an intercept, and only the terms that it lists. Put an unusual name in `backticks`.",
    "^": "For powers, write poly(x, 2).",
    "~": "Give only the right-hand side.",
}


class Source(NamedTuple):
    """A covariate, after functions that each give one column, innermost first."""

    name: str
    steps: tuple[tuple[str, int], ...] = ()

    @property
    def lag(self) -> int:
        return sum(rows for _, rows in self.steps)

    def __str__(self) -> str:
        text = self.name
        for function, rows in self.steps:
            text = f"{function}({text}{f', {rows}' * (rows > 1)})"
        return text


class Atom(NamedTuple):
    """A source, and the basis that spreads it over several columns, if any."""

    source: Source
    basis: str = ""
    numbers: tuple[float, ...] = ()

    def __str__(self) -> str:
        inner = ", ".join([str(self.source), *(f"{number:.10g}" for number in self.numbers)])
        return f"{self.basis}({inner})" if self.basis else inner


Term = tuple[Atom, ...]


def _distinct(terms: Iterable[Term]) -> list[Term]:
    found: dict[frozenset[Atom], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    return list(found.values())


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.place, self.depth = text, 0, 0
        matches = _TOKEN.finditer(text.rstrip())
        self.tokens = [(str(m.lastgroup), m[str(m.lastgroup)]) for m in matches] + [("end", "")] * 2

    def fault(self, reason: str) -> SojournError:
        return SojournError(f"Cannot read the formula {self.text!r:.200}. {reason}")

    def unexpected(self, wanted: str) -> SojournError:
        kind, word = self.tokens[self.place]
        found = "it ends" if kind == "end" else f"it has {word!r:.40}"
        instead = _INSTEAD.get({"*": "^", "0": "-"}.get(word, word), 'Write it like "temp + C(site)".')
        return self.fault(f"Where {wanted} should come, {found}. {instead}")

    def took(self, mark: str, kind: str = "mark") -> bool:
        found = self.tokens[self.place] == (kind, mark)
        self.place += found
        return found

    def expect(self, mark: str) -> None:
        if not self.took(mark):
            raise self.unexpected(repr(mark))
        self.depth += {"(": 1, ")": -1}[mark]
        if self.depth > _DEEPEST:
            raise self.fault("Its brackets nest too deep.")

    def function(self) -> str | None:
        kind, word = self.tokens[self.place]
        return word if kind == "name" and self.tokens[self.place + 1] == ("mark", "(") else None

    def crossed(self, left: list[Term], right: list[Term]) -> list[Term]:
        if len(left) * len(right) > _MOST_TERMS:
            raise self.fault(f"It has more than {_MOST_TERMS} terms.")
        return _distinct(first + second for first in left for second in right)

    def sum(self) -> list[Term]:
        terms = self.product()
        while self.took("+"):
            terms += self.product()
        return _distinct(terms)

    def product(self) -> list[Term]:
        terms = self.pair()
        while self.took("*"):
            right = self.pair()
            terms = _distinct(terms + right + self.crossed(terms, right))
        return terms

    def pair(self) -> list[Term]:
        terms = self.atom()
        while self.took(":"):
            terms = self.crossed(terms, self.atom())
        return terms

    def atom(self) -> list[Term]:
        if self.took("1", "number"):
            return [()]
        if self.tokens[self.place] == ("mark", "("):
            self.expect("(")
            terms = self.sum()
            self.expect(")")
            return terms
        if (basis := self.function()) in _BASES:
            source, numbers = self.call(basis, _BASES[basis])
            return [(Atom(source, basis, numbers),)]
        return [(Atom(self.source()),)]

    def source(self) -> Source:
        if (function := self.function()) is None:
            kind, word = self.tokens[self.place]
            if kind not in ("name", "quoted"):
                raise self.unexpected("the name of a covariate")
            self.place += 1
            return Source(word)
        if function in _BASES:
            raise self.fault(f"{function}() gives several columns, so it must be outside any other function.")
        if function not in _STEPS:
            raise self.fault(f"It calls {function:.40}, but the functions are {', '.join([*_BASES, *_STEPS])}.")
        inner, numbers = self.call(function, _STEPS[function])
        return Source(inner.name, (*inner.steps, (function, int(sum(numbers)))))

    def call(self, function: str, arguments: tuple[_Argument, ...]) -> tuple[Source, tuple[float, ...]]:
        self.place += 1
        self.expect("(")
        source, values = self.source(), dict[str, float]()
        usage = f"Write it as {function}({', '.join(['x', *(argument.name for argument in arguments)])})."
        while self.took(","):
            left = [argument.name for argument in arguments if argument.name not in values]
            if self.tokens[self.place + 1] == ("mark", "="):
                left = [name for name in left if name == self.tokens[self.place][1]]
                self.place += 2
            kind, word = self.tokens[self.place]
            if not left or kind != "number":
                raise self.fault(usage)
            values[left[0]], self.place = float(word), self.place + 1
        self.expect(")")
        numbers = []
        for name, default, most in arguments:
            if (number := values.get(name, default)) is None:
                raise self.fault(usage)
            if not 1e-100 < number <= (most or 1e100) or (most and number % 1):
                rule = f"a whole number from 1 to {most:,}" if most else "a number above 0"
                raise self.fault(f"In {function}(), {name} must be {rule}.")
            numbers.append(float(number))
        return source, tuple(numbers)


def parse(text: object) -> tuple[Term, ...]:
    """The terms beside the intercept: those of one atom first, and otherwise as they are written."""
    if not isinstance(text, str) or len(text) > _LONGEST:
        raise SojournError(f'A formula must be a short text such as "temp + C(site)", not {text!r:.60}.')
    return _parsed(text)


@lru_cache(maxsize=256)
def _parsed(text: str) -> tuple[Term, ...]:
    parser = _Parser(text)
    parser.took("~")
    terms = parser.sum()
    if not parser.took("", "end"):
        raise parser.unexpected("'+'")
    return tuple(sorted(filter(None, terms), key=len))


def variables_in(texts: Iterable[object]) -> tuple[str, ...]:
    """The covariates that some formulas read, each once."""
    return tuple(dict.fromkeys(atom.source.name for text in texts for term in parse(text) for atom in term))
