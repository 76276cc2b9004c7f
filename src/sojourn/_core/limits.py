"""The stated limits. Each is checked before anything of that size is allocated."""

from sojourn._core.errors import SojournError

MAX_STATES = 2_000
MAX_AGES = 50_000
MAX_SYMBOLS = 100_000
MAX_RUNS = 65_536  # of the last states, in a switching autoregression
MAX_EDGES = 50_000_000
MAX_DRAWS = 1_000_000_000
MAX_INFORMATION = 1_000  # parameters whose pairs are measured for standard errors
MAX_FILE_BYTES = 256 * 2**20
MAX_NESTING = 32


def check_limit(size: float, limit: int, what: str, remedy: str) -> None:
    if size > limit:
        raise SojournError(f"{size:,.0f} {what} are more than the limit of {limit:,}. " + remedy)
