"""A matrix of moves as a table of text."""

from sojourn._core.types import Array

# Past this many states, a row of the moves names only its likeliest few.
_WIDEST_MATRIX = 10


def _chance(value: float) -> str:
    return "0" if value == 0 else "<0.001" if value < 5e-4 else ">0.999" if 1 - 5e-4 < value < 1 else f"{value:.3f}"


def move_table(matrix: Array, names: tuple[str, ...]) -> list[list[str]]:
    if len(names) <= _WIDEST_MATRIX:
        body = [[name, *map(_chance, row)] for name, row in zip(names, matrix, strict=True)]
        return [["from", *(f"to {name}" for name in names)], *body]
    likeliest = [[f"{names[j]}: {_chance(row[j])}" for j in (-row).argsort(stable=True)[:3]] for row in matrix]
    return [["from", "likeliest", "second", "third"], *([n, *row] for n, row in zip(names, likeliest, strict=True))]
