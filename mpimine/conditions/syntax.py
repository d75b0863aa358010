"""A recursive-descent parser of the condition language."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NamedTuple

from mpimine.base.errors import InputError

MAX_LENGTH = 1_000_000  # a mined set may list hundreds of values
MAX_DEPTH = 50

_WORD = r"""[^\s()\[\],=!<>"'`]+"""
_TOKEN = (
    rf"""\s*(?:(?P<name>`(?:[^`]|``)*`)|(?P<string>"(?:[^"]|"")*"|'(?:[^']|'')*')"""
    rf"""|(?P<sign>[=!<>]=|<>|[=<>()\[\],])|(?P<word>{_WORD}))"""
)
_SIGNS = r"[&|]"
_QUOTED_OR_SIGN = r"""(`[^`]*`|"[^"]*"|'[^']*')|&&?|\|\|?"""
_SPELLINGS = {"and": ("&", "&&"), "or": ("|", "||")}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_KEYWORDS = ("and", "or", "not", "in")
_OPERATORS = {"=": "=", "==": "=", "!=": "!=", "<>": "!=", "<": "<", "<=": "<=", ">": ">", ">=": ">="}


class BareWord(str):
    """A value that was typed without quotes, and so may have been meant as a column."""


class Comparison(NamedTuple):
    column: str
    operator: str  # "flag" (the column alone), "between", "among", "missing", or one of < <= > >=
    literals: tuple[str, ...] = ()


class Logic(NamedTuple):
    operator: str  # "and", "or" or "not"
    operands: tuple[Node, ...]


Node = Comparison | Logic


def parse(text: str, names: Collection[str]) -> Node:
    """The syntax tree of a condition. Text that is exactly one of `names` is that column."""
    for name in (text, text.strip()):
        if name in names:
            return Comparison(name, "flag")
    if len(text) > MAX_LENGTH:
        raise InputError(f"a condition has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. Shorten it.")
    try:
        node = _Parser(text).whole()
        if not re.search(_SIGNS, text) or all(each.column in names for each in comparisons(node)):
            return node
    except InputError:
        if not re.search(_SIGNS, text):
            raise
    # A name or a value may hold & or |, so they join conditions without spaces only where nothing else makes sense.
    return _Parser(re.sub(_QUOTED_OR_SIGN, lambda match: match[1] or f" {match[0]} ", text)).whole()


def comparisons(node: Node) -> list[Comparison]:
    """The leaves of the tree, from left to right."""
    if isinstance(node, Comparison):
        return [node]
    return [leaf for operand in node.operands for leaf in comparisons(operand)]


def equality(column: str, value: str) -> str:
    """`column=value`, quoted so that it parses."""
    return f"{quoted_name(column)}={_quoted(value, chr(34))}"


def quoted_name(column: str) -> str:
    return _quoted(column, "`")


def quoted_string(value: str) -> str:
    return '"' + value.replace('"', '""') + '"'


def _quoted(text: str, quote: str) -> str:
    plain = re.fullmatch(_WORD, text) and text.lower() not in _KEYWORDS
    return text if plain else quote + text.replace(quote, 2 * quote) + quote


class _Parser:
    def __init__(self, text: str) -> None:
        self._text, self._at = text, 0
        self._advance()

    def whole(self) -> Node:
        node = self._joined("or", 0)
        if self._kind != "end":
            raise self._error("a comparison, `and` or `or`")
        return node

    def _joined(self, operator: str, depth: int) -> Node:
        operands: list[Node] = []
        while not operands or self._accept(operator) or any(map(self._accept_word, _SPELLINGS[operator])):
            operands.append(self._joined("and", depth) if operator == "or" else self._term(depth))
        return operands[0] if len(operands) == 1 else Logic(operator, tuple(operands))

    def _term(self, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise InputError(f"a condition is nested more than {MAX_DEPTH} deep, which is the limit. Flatten it.")
        if self._accept("not"):
            return Logic("not", (self._term(depth + 1),))
        if self._accept("("):
            node = self._joined("or", depth + 1)
            self._expect(")")
            return node
        column = self._take(("word", "name"), "a column's name")
        if self._accept_word("is"):
            is_negated, node = self._accept("not"), Comparison(column, "missing")
            if not self._accept_word("missing"):
                raise self._error("`missing`")
            return Logic("not", (node,)) if is_negated else node
        if self._accept("not"):
            self._expect("in")
            return Logic("not", (self._membership(column),))
        if self._accept("in"):
            return self._membership(column)
        operator = _OPERATORS.get(self._value) if self._kind == "sign" else None
        if operator is None:
            return Comparison(column, "flag")
        self._advance()
        is_name = self._kind == "name" and operator in _MIRRORED
        second = self._take(("name",), "") if is_name else self._literal()
        if operator in _MIRRORED and self._kind == "sign" and (last := self._value) in _MIRRORED:  # 0 < x < 20
            self._advance()
            return Logic(
                "and",
                (Comparison(second, _MIRRORED[operator], (column,)), Comparison(second, last, (self._literal(),))),
            )
        if is_name:
            raise self._error("another comparison, as in 0 < x < 20, for columns cannot be compared")
        node = Comparison(column, "among" if operator in ("=", "!=") else operator, (second,))
        return Logic("not", (node,)) if operator == "!=" else node

    def _membership(self, column: str) -> Node:
        if self._accept("["):
            low = self._literal()
            self._expect(",")
            high = self._literal()
            self._expect("]")
            return Comparison(column, "between", (low, high))
        if not self._accept("("):
            raise self._error("[low, high] or (value, ...)")
        literals = [self._literal()]
        while self._accept(","):
            literals.append(self._literal())
        self._expect(")")
        return Comparison(column, "among", tuple(literals))

    def _literal(self) -> str:
        is_bare = self._kind == "word"
        value = self._take(("word", "string"), "a value")
        return BareWord(value) if is_bare else value

    def _take(self, kinds: tuple[str, ...], expected: str) -> str:
        if self._kind not in kinds:
            raise self._error(expected)
        value = self._value
        self._advance()
        return value

    def _accept(self, sign: str) -> bool:
        found = self._kind == "sign" and self._value == sign
        if found:
            self._advance()
        return found

    def _accept_word(self, word: str) -> bool:
        """These are no keywords, so columns and values may be called so."""
        found = self._kind == "word" and self._value.lower() == word
        if found:
            self._advance()
        return found

    def _expect(self, sign: str) -> None:
        if not self._accept(sign):
            raise self._error(f"`{sign}`")

    def _advance(self) -> None:
        self._start = self._at
        match = re.compile(_TOKEN).match(self._text, self._at)
        if not match:
            self._kind, self._value = "unreadable" if self._text[self._at :].strip() else "end", ""
            return
        self._kind, self._at = match.lastgroup or "", match.end()
        self._value = match[self._kind]
        if self._kind in ("name", "string"):
            self._value = self._value[1:-1].replace(2 * self._value[0], self._value[0])
        elif self._value.lower() in _KEYWORDS:
            self._kind, self._value = "sign", self._value.lower()

    def _error(self, expected: str) -> InputError:
        rest = self._text[self._start :].strip()
        return InputError(
            f"cannot read the condition {self._text[:200]!r}: expected {expected} at "
            f'{repr(rest[:30]) if rest else "its end"}. Write it like: `fixed acidity` > 7 and job == "retired"'
        )
