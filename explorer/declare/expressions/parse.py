"""From a text to trees, through Python's `ast` and a short list of what is allowed."""

import ast
import math
import re
from typing import NamedTuple

from explorer.declare.expressions.tree import Tree
from explorer.errors import ExplorerError, suggestion
from explorer.units.conversion import NUMBER, split_amount

LONGEST_TEXT = 1_000
MOST_BRACKETS = 30
# A sum is as deep as it has terms. Trees are walked recursively, within Python's own limit.
DEEPEST_TREE = 120

NAME = r"[^\W\d]\w*"
_WORD = re.compile(rf"(?P<number>{NUMBER.removeprefix('[-+]?')})|{NAME}")
_COMPARISON = re.compile(r"([<>=!]+)")
_COMPARISONS = {"<=": "<=", "<": "<=", ">=": ">=", ">": ">=", "==": "=="}
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_FUNCTIONS = ("abs", "sqrt", "min", "max", "sum", "mean")
_ALLOWED = f"use names, numbers, + - * / **, brackets and {', '.join(_FUNCTIONS)}"
_SHOWN_AROUND = 35


class TooLargeError(ExplorerError):
    """A text is too long or too deep to be read at all."""


class ParsedSide(NamedTuple):
    """One side of a comparison. A number with a unit is the leaf ("amount", 0.4, "mm")."""

    text: str
    tree: Tree


def parse_comparison(text: str) -> tuple[list[ParsedSide], list[str]]:
    """The sides of a text such as "a <= x <= b", and the operators between them."""
    _check_length(text)
    sides, operators, start = [], [], 0
    for index, part in enumerate(_COMPARISON.split(text)):
        if index % 2 == 0:
            sides.append(ParsedSide(part.strip(), _side(text, start, start + len(part))))
        elif part in _COMPARISONS:
            operators.append(_COMPARISONS[part])
        else:
            raise _error_at(text, start, f"{part} is no comparison; use <=, >= or ==")
        start += len(part)
    if not operators:
        raise _error_at(text, len(text), "it needs <=, >= or ==, as in 'stress <= 200 MPa'")
    if len(set(operators)) > 1:
        place = list(_COMPARISON.finditer(text))[1].start()
        raise _error_at(text, place, "the comparisons of a range must point the same way")
    return sides, operators


def parse_expression(text: str) -> Tree:
    _check_length(text)
    return _Parser(text, 0, len(text)).tree()


def _check_length(text: str) -> None:
    if len(text) > LONGEST_TEXT:
        raise TooLargeError(
            f"it is too long, with {len(text):,} characters; the limit is {LONGEST_TEXT:,}"
        )


def _side(text: str, start: int, stop: int) -> Tree:
    side = text[start:stop].strip()
    number = re.match(NUMBER, side)
    if number and not side[number.end() :].lstrip().startswith(tuple("+-*/^)")):
        amount = split_amount(side)
        if amount and math.isfinite(amount[0]):
            return ("amount", *amount) if amount[1] else ("number", amount[0])
    return _Parser(text, start, stop).tree()


class _Parser:
    def __init__(self, text: str, start: int, stop: int) -> None:
        part = text[start:stop]
        self._text = text
        self._start = stop - len(part.lstrip())
        self._source = part.strip()

    def tree(self) -> Tree:
        if not self._source:
            raise self._error(0, "a name or a number is missing")
        # Names and numbers are masked, since Python reads them by rules that are not ours: it
        # refuses `yield` and `007`, and takes the micro sign for a Greek mu.
        masked = re.sub(r"\s", " ", _WORD.sub(lambda word: "n" * len(word[0]), self._source))
        self._check_characters(masked)
        try:
            node = ast.parse(masked, mode="eval").body
        except SyntaxError as error:
            place = (error.offset or len(masked) + 1) - 1
            raise self._error(place, f"it cannot be read; {_ALLOWED}") from None
        except (RecursionError, MemoryError):
            raise TooLargeError("it is nested too deeply") from None
        return self._converted(node, 1)

    def _check_characters(self, masked: str) -> None:
        if odd := re.search(r"[^n +\-*/(),]", masked):
            advice = "write a power as **" if odd[0] == "^" else _ALLOWED
            raise self._error(odd.start(), f"{odd[0]!r} is not allowed; {advice}")
        if joined := re.search(r"[n)] +n|\)n", masked):
            problem = "an operator is missing; only a number that is a whole side may have a unit"
            raise self._error(joined.end() - 1, problem)
        opened = []
        for place, character in enumerate(masked):
            if character == "(":
                opened.append(place)
            elif character == ")":
                if not opened:
                    raise self._error(place, "this bracket was never opened")
                opened.pop()
            if len(opened) > MOST_BRACKETS:
                raise TooLargeError(f"it is too deep; the limit is {MOST_BRACKETS} nested brackets")
        if opened:
            raise self._error(opened[-1], "this bracket is never closed")

    def _converted(self, node: ast.expr, depth: int) -> Tree:
        if depth > DEEPEST_TREE:
            raise TooLargeError(f"it is too deep; the limit is {DEEPEST_TREE} nested operations")
        match node:
            case ast.Name():
                return self._leaf(node)
            case ast.UnaryOp(ast.USub(), operand):
                return ("neg", self._converted(operand, depth + 1))
            case ast.UnaryOp(ast.UAdd(), operand):
                return self._converted(operand, depth + 1)
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                parts = [self._converted(each, depth + 1) for each in (left, right)]
                return (_OPERATORS[type(operator)], *parts)
            case ast.Call(ast.Name() as function, arguments, []):
                name = self._function(function, len(arguments))
                return (name, *[self._converted(each, depth + 1) for each in arguments])
            case ast.Tuple():
                comma = self._source.find(",", node.elts[0].end_col_offset if node.elts else 0)
                if comma >= 0:
                    raise self._error(comma, "a comma is not allowed here; write 1.5, not 1,5")
        raise self._error(node.col_offset, f"this is not allowed; {_ALLOWED}")

    def _leaf(self, node: ast.Name) -> Tree:
        text = self._source[node.col_offset : node.end_col_offset]
        word = _WORD.match(text)
        assert word is not None
        if word.end() < len(text):
            problem = "an operator is missing; only a number that is a whole side may have a unit"
            raise self._error(node.col_offset + word.end(), problem)
        if not word["number"]:
            return ("name", text)
        if not math.isfinite(float(text)):
            raise self._error(node.col_offset, "a number must be finite")
        return ("number", float(text))

    def _function(self, node: ast.Name, arguments: int) -> str:
        name = self._source[node.col_offset : node.end_col_offset]
        if name not in _FUNCTIONS:
            problem = f"unknown function {name!r}; {suggestion(name, _FUNCTIONS)}"
            raise self._error(node.col_offset, problem)
        if arguments == 0 or (arguments > 1 and name not in ("min", "max")):
            raise self._error(node.col_offset, f"{name} takes one argument, not {arguments}")
        return name

    def _error(self, place: int, problem: str) -> ExplorerError:
        return _error_at(self._text, self._start + place, problem)


def _error_at(text: str, place: int, problem: str) -> ExplorerError:
    """An error that shows the text, with a caret under the place."""
    first = max(0, place - _SHOWN_AROUND)
    shown = "".join(c if c.isprintable() else " " for c in text[first : place + _SHOWN_AROUND])
    return ExplorerError(
        f"at character {place + 1}, {problem}\n    {shown}\n    {' ' * (place - first)}^"
    )
