"""The little of MATLAB that case files use: statements, and arithmetic on matrices. Nothing is executed."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from roadwatt.limits import MAX_COMPUTED_CELLS

Matrix = np.ndarray[Any, np.dtype[np.float64]]

MAX_CELLS = 5_000_000

_TOKEN = re.compile(
    r"""(?P<gap>^[ \t]*%\{[ \t]*$(?s:.*?)(?:^[ \t]*%\}[ \t]*$|\Z) | [%\#].* | \.\.\..*\n? | [^\S\n]+)
      | (?P<number>(?:[0-9]+(?:\.(?![*/^]|\.\.)[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
      | (?P<name>[A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*)
      | (?P<text>(?<![\w)\]}'.])'(?:[^'\n]|'')*' | "[^"\n]*")
      | (?P<sign>\.[*/^] | [=~<>]= | \n | .)""",
    re.VERBOSE | re.MULTILINE,
)
_FUNCTIONS: dict[str, Callable[[Matrix], Matrix]] = {
    "abs": np.abs,
    "acos": np.arccos,
    "asin": np.arcsin,
    "atan": np.arctan,
    "cos": np.cos,
    "sin": np.sin,
    "sqrt": np.sqrt,
    "tan": np.tan,
}


class MatlabError(Exception):
    """A statement that cannot be read or evaluated, with its line and the cause."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(line, cause)
        self.line, self.cause = line, cause


class Token(NamedTuple):
    kind: str
    text: str
    line: int
    after_gap: bool


class Work:
    """A count of the matrix cells computed so far, against a limit.

    A few short statements could otherwise take any time and memory.
    """

    cells = 0

    @property
    def is_spent(self) -> bool:
        return self.cells > MAX_COMPUTED_CELLS


def scalar(value: float) -> Matrix:
    return np.array([[value]], dtype=float)


def statements(text: str) -> Iterator[list[Token]]:
    tokens: list[Token] = []
    line, depth, after_gap = 1, 0, False
    for match in _TOKEN.finditer(text + "\n"):
        kind, word = str(match.lastgroup), match.group()
        if depth == 0 and word in (";", ",", "\n"):
            if tokens:
                yield tokens
            tokens = []
        elif kind != "gap":
            depth += (word in ("(", "[", "{")) - (word in (")", "]", "}"))
            tokens.append(Token(kind, word, line, after_gap))
        after_gap = kind == "gap"
        line += word.count("\n")
    if tokens:
        raise MatlabError(tokens[0].line, "a bracket is never closed; is the file cut short?")


class Evaluator:
    """Evaluates one MATLAB assignment, working through its tokens from the left."""

    def __init__(self, tokens: list[Token], variables: Mapping[str, Matrix], work: Work) -> None:
        self._work = work
        self._tokens = [*tokens, *[Token("end", "", tokens[-1].line, True)] * 2]
        self._variables = variables
        self._at = 0

    def assignment(self) -> tuple[str, Matrix]:
        """The variable that the statement sets, and its new value."""
        with np.errstate(all="ignore"):
            name = self._take().text
            cells = self._cells(self._variable(name)) if self._accept("(") else None
            self._expect("=")
            value = self._sum()
            self._expect("")
        if cells is None:
            return name, value
        changed = self._counted(self._variable(name)).copy()
        if value.size != 1 and value.shape != changed[cells].shape:
            raise self._error("the two sides differ in size")
        changed[cells] = value
        return name, changed

    def _sum(self, in_matrix: bool = False) -> Matrix:
        value = self._product(in_matrix)
        while (sign := self._next).text in ("+", "-"):
            if in_matrix and sign.after_gap and not self._tokens[self._at + 1].after_gap:
                break  # [1 -2] has two cells
            value = self._combine(value, self._take().text, self._product(in_matrix))
        return value

    def _product(self, in_matrix: bool) -> Matrix:
        value = self._signed(self._power, in_matrix)
        while self._next.text in ("*", "/", ".*", "./"):
            value = self._combine(value, self._take().text, self._signed(self._power, in_matrix))
        return value

    def _signed(self, operand: Callable[[bool], Matrix], in_matrix: bool) -> Matrix:
        if self._accept("-"):
            return -self._signed(operand, in_matrix)
        self._accept("+")
        return self._counted(operand(in_matrix))

    def _power(self, in_matrix: bool) -> Matrix:
        value = self._operand(in_matrix)
        while self._next.text in ("^", ".^"):
            value = self._combine(value, self._take().text, self._signed(self._operand, in_matrix))
        return value

    def _operand(self, in_matrix: bool) -> Matrix:
        if self._accept("["):
            return self._matrix()
        if self._accept("("):
            return self._bracketed()
        if self._next.kind not in ("number", "name"):
            raise self._unexpected()
        token = self._take()
        if token.kind == "number":
            return scalar(float(token.text))
        if (in_matrix and self._next.after_gap) or not self._accept("("):
            return self._variable(token.text)
        if token.text in _FUNCTIONS and token.text not in self._variables:
            return _FUNCTIONS[token.text](self._bracketed())
        matrix = self._variable(token.text)
        return np.asarray(matrix[self._cells(matrix)])

    def _bracketed(self) -> Matrix:
        value = self._sum()
        self._expect(")")
        return value

    def _matrix(self) -> Matrix:
        rows: list[list[float]] = []
        while not self._accept("]"):
            row: list[float] = []
            while self._next.text not in (";", "\n", "]"):
                if row and not self._accept(",") and not self._next.after_gap:
                    raise self._unexpected()
                if self._next.text not in (";", "\n", "]"):
                    row.append(self._single(self._sum(in_matrix=True)))
            if row and rows and len(row) != len(rows[0]):
                raise self._error(f"this row has {len(row)} values, but the first has {len(rows[0])}")
            if row:
                rows.append(row)
            _ = self._accept(";") or self._accept("\n")
        return np.array(rows, dtype=float, ndmin=2)

    def _cells(self, matrix: Matrix) -> tuple[Any, ...]:
        """The cells that `(rows, columns)` picks, after its opening bracket."""
        rows = self._places(matrix.shape[0])
        self._expect(",")
        columns = self._places(matrix.shape[1])
        self._expect(")")
        if len(rows) * len(columns) > MAX_CELLS:
            raise self._error(f"it picks more than {MAX_CELLS:,} cells")
        return np.ix_(rows, columns)

    def _places(self, size: int) -> list[int]:
        if self._accept(":"):
            return list(range(size))
        bounds = [scalar(size) if self._accept("end") else self._sum()]
        if self._accept(":"):
            bounds.append(scalar(size) if self._accept("end") else self._sum())
        if not all(place.is_integer() and 1 <= place <= size for bound in bounds for place in bound.flat):
            raise self._error(f"an index is not a whole number from 1 to {size}")
        if len(bounds) == 2:
            return list(range(int(self._single(bounds[0])) - 1, int(self._single(bounds[1]))))
        return [int(place) - 1 for place in bounds[0].flat]

    def _combine(self, left: Matrix, sign: str, right: Matrix) -> Matrix:
        one_left, one_right = left.size == 1, right.size == 1
        by_cell = {"*": one_left or one_right, "/": one_right, "^": one_left and one_right}
        if not by_cell.get(sign, one_left or one_right or left.shape == right.shape):
            raise self._error(f"'{sign}' is not read between matrices of these sizes")
        operation = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}[sign[-1]]
        return np.asarray(operation(left, right))

    def _counted(self, value: Matrix) -> Matrix:
        self._work.cells += value.size
        if self._work.is_spent:
            raise self._error(f"it is past the limit of {MAX_COMPUTED_CELLS:,} computed cells")
        return value

    def _single(self, value: Matrix) -> float:
        if value.size != 1:
            raise self._error("expected one number, not a matrix")
        return float(value.item())

    def _variable(self, name: str) -> Matrix:
        if name not in self._variables:
            raise self._error(f"the value of '{name}' is not known")
        return self._variables[name]

    @property
    def _next(self) -> Token:
        return self._tokens[self._at]

    def _take(self) -> Token:
        self._at += 1
        return self._tokens[self._at - 1]

    def _accept(self, text: str) -> bool:
        found = self._next.text == text
        self._at += found
        return found

    def _expect(self, text: str) -> None:
        if not self._accept(text):
            raise self._unexpected()

    def _unexpected(self) -> MatlabError:
        return self._error(f"{self._next.text[:40]!r} is unexpected" if self._next.text else "it ends early")

    def _error(self, cause: str) -> MatlabError:
        return MatlabError(self._tokens[min(self._at, len(self._tokens) - 1)].line, cause)
