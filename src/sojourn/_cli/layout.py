"""What a model file remembers of its data, so that later commands read the same columns with no flags."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from sojourn._api.model import Model
from sojourn._cli import console
from sojourn._cli.flags import LineReading
from sojourn._cli.symbols import is_text
from sojourn._core.errors import SojournError
from sojourn._core.transforms import scale_of
from sojourn._data.tables.options import ALL, Names, Options, as_list
from sojourn._data.tables.spellings import counted, listed, name_key, parted
from sojourn._models.alphabets import alphabets

_TYPES: dict[str, Any] = {
    "time": (str, bool),
    "sequence": str,
    "covariates": list,
    "missing": (list, dict),
    "fill_gaps": bool,
    "target": str,
}
_AS_IT_IS = "none"


def options_from(reading: LineReading) -> Options:
    given = {name: value for name, value in asdict(reading).items() if value is not None}
    if given.pop("no_time"):
        if "time" in given:
            raise SojournError("--time and --no-time contradict each other. Leave one out.")
        given["time"] = False
    if given.get("transform") == _AS_IT_IS:
        del given["transform"]
    return Options(**given)


def to_remember(options: Options, time: str | None, sequence: str | None, target: str | None) -> dict[str, Any]:
    """The choices that change what the rows mean. Those about one file's format are not kept."""
    # Release 0.1.0 would take "price=0" in a list for one spelling. It refuses a mapping.
    missing = options.missing_by_column
    kept = {
        "time": False if options.time is False else time,
        "sequence": sequence,
        "missing": missing if any(missing) else missing.get(""),
        "fill_gaps": None if options.fill_gaps else False,
        "target": target,
    }
    return {name: value for name, value in kept.items() if value is not None}


def remembered(model: Model) -> Mapping[str, Any]:
    about = model._about
    for name, kind in _TYPES.items():
        if name in about and not isinstance(about[name], kind):
            raise SojournError(f"What the model file says of its data's {name} is damaged. Fit or save it again.")
    return {**about, "covariates": list(model._layout.covariates or ())} if model._formulas else about


def options_for(model: Model, reading: LineReading) -> Options:
    """The flags, and for what they leave unsaid, the model's own choices."""
    options, about = options_from(reading), remembered(model)
    roles = [role for role in ("columns", "time", "sequence") if getattr(options, role) is None and role in about]
    taken = {role: about[role] for role in roles}
    for role, count in (("columns", model._n_features), ("covariates", model._n_covariates)):
        known = as_list(about.get(role))
        taken[role] = _in_order(_names(getattr(options, role), known, count), known) or known or None
    taken["missing"] = missing = options.missing_by_column
    roles += [] if any(missing) else ["missing"]
    for column, words in Options(missing=about.get("missing", ())).missing_by_column.items():
        missing[column] = [*missing.get(column, []), *words]
    taken["transform"], taken["timed"] = _transform_for(about, reading.transform), not model._layout.on_grid
    if getattr(reading, "fill_gaps", None) is None:
        taken["fill_gaps"] = about.get("fill_gaps", True)
    if (given := len(as_list(taken["covariates"]))) != model._n_covariates:
        advice = "Name each with --covariate." if model._n_covariates else "Leave --covariate out."
        raise SojournError(f"The model uses {counted(model._n_covariates, 'covariate')}, not {given}. {advice}")
    textual, columns = [is_text(alphabet) for alphabet in alphabets(model)], as_list(taken["columns"])
    if columns and columns != [ALL]:
        check_width(model, columns)
        taken["symbols"] = [name for name, is_symbols in zip(columns, textual, strict=True) if is_symbols]
    if options.symbols or all(textual):
        taken["symbols"] = True
    return replace(options, **taken, if_present=frozenset(roles))


def _transform_for(about: Mapping[str, Any], asked: str | None) -> str | None:
    own: str | None = about.get("transform")
    if asked == _AS_IT_IS:
        return None
    if asked and own and asked != own:
        raise SojournError(
            f"The model describes the {scale_of(about)}, so it cannot take --transform {asked}. Leave that out or, "
            f"if the file holds those already, use --transform {_AS_IT_IS}."
        )
    if asked and not own:
        console.warn(
            f"The model was fitted with no transform. Leave --transform {asked} out, unless the model's own data "
            "were on that scale."
        )
    return asked or own


def note_scale(model: Model, subject: str) -> None:
    """Say what a result is about, if that is not the file's own values."""
    if scale := scale_of(model._about):
        console.note(f"{subject} the {scale}, as the model was fitted with --transform {model._about['transform']}.")


def check_width(model: Model, columns: list[str]) -> None:
    if len(columns) != model._n_features:
        raise SojournError(
            f"The model reads {counted(model._n_features, 'column')}, but was given {listed(columns)}. "
            "Name each with --column, in the model's order."
        )


def _names(given: Names | None, known: list[str], count: int) -> list[str]:
    """Before the file is open, only the model can say whether "a,b" is one column, and which are "all"."""
    names = as_list(given)
    if names == [ALL] and known:
        return known
    return names if len(names) == count else parted(names, known)


def _in_order(given: list[str], known: list[str] | None) -> list[str]:
    """The model's own columns are matched by name in whatever order they are given, and others by position."""
    order = [name_key(name) for name in as_list(known)]
    same = sorted(map(name_key, given)) == sorted(order)
    return sorted(given, key=lambda name: order.index(name_key(name))) if same else given
