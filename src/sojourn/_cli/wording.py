"""The library's messages, with flags where they name Python's arguments."""

import re

_ARGUMENTS = "model|emission|durations|stationary|censor_first|order|tied|pseudocount|prior|criterion|labels|lags"
_ARGUMENTS += "|memory|max_iter|max_delay"
_PHRASES = {
    r" \(\w+=\w* in Python\)": "",
    r"Use NaN for a missing value": "Leave a missing value's cell empty",
    r"cell empty, or emission=": "cell empty, or use emission=",
    r"Use (?:NaN|None or -1) where": "Leave the cell empty where",
    r"Pass (?:covariates=|--covariate) with (?:a column for each|that many columns)": "Name each with --covariate",
    r"\bcovariates=": "--covariate",
    r"\bsymbols=(?:range\(largest \+ 1\))?": "--alphabet",
    r",? or give largest= to from_map": "",
    r"For times or gaps use sojourn\.arrivals\.fit": "Count times or gaps in slots first",
    r"Give the memory lags=, or use chain\.filter\(y\)": "Fit it with --lags, or use `sojourn decode`",
    r"The stream's `forced` counts such states\. ": "",
    r"model\.save or ": "",
    r"Use (?:symbol_probs|probs, the chance of each state)\.": "Leave --quantile out.",
    r"Lower holdout, or declare the symbols and set a pseudocount": "Declare the --alphabet and set a --pseudocount",
    r"Raise holdout, or give": "Give",
    r"If it is never left, give it the law Absorbing\(\)\.": "Do not rely on its fitted law.",
    r"fit it again to go on": "it has not converged",
    r"^(?=(?:emission|durations|tol|prior|pseudocount|order|lag|lags|steps|tied) (?:must|is|describes|names) )": "--",
    r"but states is": "but --states is",
}


def in_flags(message: str) -> str:
    for pattern, phrase in _PHRASES.items():
        message = re.sub(pattern, phrase, message)
    message = re.sub(rf"""(?<![\w'-])({_ARGUMENTS})=(?:["']([\w-]+)["']|(\d+))?""", _as_flag, message)
    return re.sub(r"(?<![\w'])max_(iter|delay)\b", r"--max-\1", message)


def _as_flag(match: re.Match[str]) -> str:
    return f"--{match[1].replace('_', '-')} {match[2] or match[3] or ''}".rstrip()
