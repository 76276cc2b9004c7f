"""How people spell names, missing values and dates. Shared by the file reader and the line reader."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from sojourn._core.errors import SojournError
from sojourn._core.messages import advice

# Among symbols, "-", "?" and "none" are as likely to be symbols, so fewer spellings mean missing.
MISSING_SYMBOLS = frozenset({"", "na", "n/a", "nan", "null", "#n/a", "<na>", "\\n"})
MISSING_NUMBERS = MISSING_SYMBOLS | {
    *("none", "nil", "missing", "n.a.", "n.a", "#na", "nat", "-nan", "+nan", "(blank)", "(null)"),
    *("-", "--", "---", "–", "—", ".", "..", "...", "?", "#nv", "#n/d", "#n/b"),
    *("*" * count for count in range(1, 13)),
}
# These patterns suit both Python's and Polars' regular expressions. The first is a spreadsheet's, in any language.
FAILED_FORMULA = r"^(?:#[¡¿]?[A-ZÀ-Я][A-ZÀ-Я/_.0]+[!?]|Err:5\d\d)$"
FORMULA_START = r"[=+\-@\t\r]"
TOTAL = re.compile(r"(?:(?:grand )?total[se]?|sum|summe|gesamt|somme|average|mean):?", re.IGNORECASE)
COMMENT = r"^(?:# |## |// |```|[ |+:]*(?:----|====|____)[-=_+|:;, \t]*$)"
MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"(?:\d{{1,4}}[-/.]\d{{1,2}}[-/.]\d{{1,4}}|(?:\d{{1,2}}[- /])?{MONTH}[- /]\d{{1,4}}(?:,? \d{{4}})?"
    r"|\d{8}(?=T| \d+:))(?:(?:,? (?=\d+(?::| ?[ap]m))|T)[\d:.,]+ ?(?:[ap]m)? ?(?:z|utc|gmt|[+-][\d:]+)?)?"
    r"|\d{4}[-/m]\d\d?|\d\d?/\d{4}|\d{4}[- :]?q[1-4]|q[1-4][- /]?\d{4}|\d{4}-?w\d\d"
    r"|\d{1,3}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?",
    re.IGNORECASE,
)
_INVISIBLE = str.maketrans("\u00a0\u2007\u2009\u202f", "    ", "\u200b\ufeff")
_FLAGS = {
    "columns": ("--column", "columns="),
    "covariates": ("--covariate", "covariates="),
    "no_time": ("--no-time", "time=False"),
    "no_header": ("--no-header", "header=False"),
    "header": ("--header", "header=True"),
    "no_fill_gaps": ("--no-fill-gaps", "fill_gaps=False"),
}


def flag(option: str, values: Sequence[str] = ()) -> str:
    """Name an option, and perhaps its values, for both the command and Python."""
    typed, passed = _FLAGS.get(option, (f"--{option.replace('_', '-')}", f"{option}="))
    if values:
        typed, passed = " ".join(f"{typed} {value}" for value in values), f"{passed}{list(values)}"
    return typed + advice("in-python", f" ({passed} in Python)")


def quoted(text: object) -> str:
    """Show a name or a cell in a message: short, and with control characters made harmless."""
    shown = str(text)
    return repr(shown if len(shown) <= 60 else shown[:57] + "...")


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - 20} more" if len(names) > 20 else ""
    return ", ".join(map(quoted, names[:20])) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def is_missing(cell: str, spellings: frozenset[str]) -> bool:
    return cell.lower() in spellings or (cell.startswith(("#", "Err")) and re.match(FAILED_FORMULA, cell) is not None)


def as_symbol(cell: str) -> str:
    """With accents and spaces in their plain forms, and without the apostrophe that guards a formula."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_INVISIBLE).strip()
    return cell[1:] if cell.startswith("'") and re.match(FORMULA_START, cell[1:]) else cell


def is_comment(cell: str) -> bool:
    return re.match(COMMENT, cell) is not None


def is_date(cell: str) -> bool:
    return _DATE.fullmatch(cell) is not None


def name_key(name: str) -> str:
    """A name without its letter case, spaces, underscores and hyphens."""
    return re.sub(r"[\s_\-\ufeff\u200b]+", "", unicodedata.normalize("NFKC", as_symbol(name)).casefold())


def default_name(position: int) -> str:
    return f"column_{position + 1}"


def is_default_name(name: str) -> bool:
    return re.fullmatch(r"column_\d+", name) is not None


def distinct_names(header: Sequence[str]) -> list[str]:
    """Names for every column. Repeats are numbered so that none can be picked by accident."""
    names = [as_symbol(" ".join(name.split())) or default_name(position) for position, name in enumerate(header)]
    # Polars would take these for patterns that select other columns.
    names = [f"[{name}]" if re.fullmatch(r"\*|\^.*\$", name) else name for name in names]
    counts = Counter(names)
    return [name if counts[name] == 1 else f"{name} #{place}" for place, name in enumerate(names, 1)]


def matches(wanted: str, names: Sequence[str]) -> list[str]:
    if wanted in names:
        return [wanted]
    keys = (name_key(wanted), name_key(f"column_{wanted}"))
    return [name for name in names if name_key(name) in keys]


def parted(wanted: Sequence[str], names: Sequence[str]) -> list[str]:
    """With each "a,b" as two names, unless a column is called that."""
    result = []
    for each in wanted:
        pieces = each.split(",")
        while pieces:
            count = next((n for n in range(len(pieces), 1, -1) if matches(",".join(pieces[:n]), names)), 1)
            name, pieces = ",".join(pieces[:count]), pieces[count:]
            result.append(name if name == each else name.strip())
    return result


def find_column(wanted: str, names: Sequence[str], source: str) -> str:
    """The column that `wanted` means, whatever its letter case and spacing."""
    found = matches(wanted, names)
    if len(found) == 1:
        return found[0]
    by_place = {str(place): name for place, name in enumerate(names, 1)}
    if not found and wanted in by_place and not any(map(str.isdecimal, names)):
        return by_place[wanted]
    found = found or [name for name in names if name.startswith(f"{wanted} #")]
    if found:
        raise SojournError(f"{quoted(wanted)} could be any of {listed(found)} in {source}. Name one exactly.")
    close = difflib.get_close_matches(wanted, names, n=1)
    hint = f" Did you mean {quoted(close[0])}?" if close else ""
    if all(map(is_default_name, names)):
        hint = " No header was found; if the first line is one, use " + flag("header") + "."
    raise SojournError(f"There is no column {quoted(wanted)} in {source}, only {listed(names)}." + hint)


TIME_WORDS = frozenset({"t", "time", "date", "datetime", "timestamp", "ts", "epoch", "period", "step", "zeit", "datum"})
_UNIT_WORDS = {
    "microsecond": "microsecond microseconds us",
    "millisecond": "millisecond milliseconds ms msec",
    "second": "second seconds sec secs s",
    "minute": "minute minutes min mins",
    "hour": "hour hours hr hrs h",
    "day": "day days d",
    "week": "week weeks",
    "month": "month months",
    "quarter": "quarter quarters",
    "year": "year years yr yyyy jahr année año",
}


def words_in(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def unit_in(name: str) -> str | None:
    """The unit of time that a column's name gives, as "days_from_calving" and "time (ms)" do."""
    units = (unit for word in words_in(name) for unit, known in _UNIT_WORDS.items() if word in known.split())
    return next(units, None)


def is_time_name(name: str) -> bool:
    words = words_in(name)
    spelled_units = [word for word in words[:1] if word in ("yr", "sec") or len(word) > 3 or word == "day"]
    return (
        name_key(name) in TIME_WORDS
        or bool(TIME_WORDS.intersection(words) - {"t", "ts", "step", "period"})
        or (words[:1] in (["t"], ["elapsed"]) and unit_in(name) is not None)
        or any(map(unit_in, spelled_units))
    )
