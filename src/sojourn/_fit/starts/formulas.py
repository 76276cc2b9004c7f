"""`formulas=`: check it, choose the covariates that it reads, and put its formulas into the starts."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sojourn._core.constraints import covers
from sojourn._core.errors import SojournError
from sojourn._core.formulas.codes import coded, refuse_words
from sojourn._core.formulas.design import place_of
from sojourn._core.formulas.formula import Formula
from sojourn._core.formulas.grammar import parse, variables_in
from sojourn._core.messages import argument, name_of
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.beside import covariate_names
from sojourn._data.inputs import Inputs
from sojourn._data.layout import Layout
from sojourn.emissions import Emission, Independent, Regression
from sojourn.emissions._dependent import LINK_OF, Dependent

#: Takes a link and a parameter's value, and gives a formula with that value: see `Formula._starter`.
Starter = Callable[..., Formula]


def usual_models(options: Mapping[str, Any]) -> list[str]:
    """Of the HMM and the HSMM, those that the formulas suit. An HSMM has jumps and stays, and no transitions."""
    parts = {path.partition(".")[0] for path in options.get("formulas", {})}
    if parts & {"durations", "jumps"}:
        return ["hsmm"]
    stays = {"durations", "bands", "censor_first"} & {*options}
    return ["hmm", "hsmm"] if "transitions" not in parts else ["hsmm"] if stays else ["hmm"]


def checked_formulas(formulas: Any) -> dict[str, str] | None:
    """None if there are none."""
    if formulas is None:
        return None
    if not isinstance(formulas, Mapping) or not all(isinstance(path, str) for path in formulas):
        raise SojournError(
            name_of("formulas") + ' must give the terms for each parameter, as in {"emission.rate": "temp + C(site)"}.'
        )
    variables_in(formulas.values())
    return dict(formulas) or None


def is_regression(spec: Any) -> bool:
    """Whether this `emission=` reads every covariate by position, even beside formulas."""
    if isinstance(spec, list | tuple):
        return any(map(is_regression, spec))
    named = spec in ("regression", "zero-inflated-regression", Regression)
    return named or (isinstance(spec, Emission) and spec._n_covariates > 0)


def _reads_all(options: Mapping[str, Any]) -> bool:
    return is_regression(options.get("emission")) or options.get("transitions") == "logit"


def layout_for(layout: Layout, given: Inputs, options: Mapping[str, Any]) -> Layout:
    """One that keeps only the covariates which the formulas read, in the order that they come in."""
    if "formulas" not in options:
        return layout
    wanted, names = variables_in(options["formulas"].values()), covariate_names(given.covariates, given.y)
    for name in wanted if names else ():
        place_of(name, names)
    if _reads_all(options):
        return layout._replace(for_formulas=True)
    kept = tuple(name for name in dict.fromkeys(names or wanted) if name in wanted)
    return layout._replace(covariates=kept or None, for_formulas=True)


def starters(options: Mapping[str, Any], rows: Sequences, parts: tuple[str, ...]) -> dict[str, Starter | None]:
    """For each path in `formulas=`, or None if its formula is just "1". The model takes them on these `parts`."""
    formulas = options.get("formulas", {})
    for path in formulas:
        if path not in parts and not (path.startswith("emission.") and "emission" in parts):
            listed = ", ".join("emission.PARAMETER" if part == "emission" else part for part in parts)
            raise SojournError(name_of("formulas") + f" names {path!r:.60}, but this model takes them on {listed}.")
    if (wanted := variables_in(formulas.values())) and rows.covariates is None:
        raise SojournError(f"The formulas read {', '.join(map(repr, wanted))}. Give " + argument("covariates") + ".")
    if formulas and rows.covariates is not None and _reads_all(options):
        refuse_words(coded(rows).covariates)
    return {path: Formula._starter(text, rows) if parse(text) else None for path, text in formulas.items()}


def by_parameter(emission: Emission, found: Mapping[str, Starter | None]) -> dict[str, Starter]:
    """By each parameter's path in `emission`. Where several keys name one, the longest holds."""
    chosen, paths = dict[str, Starter | None](), list(emission._parameters())
    for key in sorted((key for key in found if covers("emission", key)), key=len):
        # "emission.mean" is also the mean of each column, and that inside a zero-inflated family.
        short = {path: (path, re.sub(r"families\.\d+\.", "", path), path.replace("family.", "")) for path in paths}
        named = [
            path
            for path, forms in short.items()
            if any(covers(key, f"emission.{form}") for form in (*forms, forms[1].replace("family.", "")))
        ]
        if not named:
            listed = ", ".join(f"emission.{path}" for path in paths)
            raise SojournError(name_of("formulas") + f" names {key!r:.60}, but the emission's parameters are {listed}.")
        chosen |= dict.fromkeys(named, found[key])
    return {path: start for path, start in chosen.items() if start}


def with_formulas(emission: Emission, chosen: Mapping[str, Starter]) -> Emission:
    """The same law, with formulas that have no slopes yet."""
    if not chosen:
        return emission
    if isinstance(emission, Independent):
        parts = [f"families.{k}." for k in range(len(emission.families))]
        own = [{path.removeprefix(part): chosen[path] for path in chosen if path.startswith(part)} for part in parts]
        return Independent(list(map(with_formulas, emission.families, own)))
    plain = emission._parameters()
    return Dependent(
        emission, {path: start(LINK_OF[plain[path].kind], plain[path].value) for path, start in chosen.items()}
    )


def detrended(features: Array, emission: Emission, rows: Sequences) -> Array:
    """What least squares on the emission's columns leaves of the `features`, whose groups may then be the states."""
    table = np.nan_to_num(np.hstack([formula._table(rows) for formula in emission._formulas]))
    table /= np.maximum(np.abs(table).max(axis=0), 1e-300)
    left = features - table @ np.linalg.lstsq(table, features)[0]
    return np.asarray(np.round(left / np.maximum(left.std(axis=0), 1e-6), 5))
