"""The public names, arguments and flags, as plain data.

`python -m kit.surface`, run in `tests` at a release, prints what `tests/released/surface.json` then holds.
"""

import dataclasses
import inspect
import json
from importlib import import_module

import numpy as np
import typer.main

import sojourn as sj
from sojourn._cli import app

from kit.data import EXAMPLES

MODULES = ("", "arrivals", "distributed", "durations", "emissions", "estimators", "memory", "plots", "stream")


def public_objects():
    for short in MODULES:
        module = import_module(f"sojourn.{short}".rstrip("."))
        for name in module.__all__:
            if not inspect.ismodule(value := getattr(module, name)):
                yield f"{short}.{name}".lstrip("."), value


def handed_objects():
    """One of each thing that a call returns, by the name of that call."""
    table, y = sj.read(EXAMPLES / "sunspots.csv"), np.arange(60) // 7 % 2
    emission = sj.emissions.Categorical([[0.8, 0.2], [0.3, 0.7]])
    hmm = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.2, 0.8]], emission)
    hsmm = sj.HSMM([0.5, 0.5], [[0, 1], [1, 0]], [sj.durations.Poisson(5)] * 2, emission)
    chain = sj.SwitchingChain(hmm, [[0.5], [0.2]], [0, 1], [0, 0], noise=[1, 1])
    fit, selection = hmm.fit(y, max_iter=1), sj.select(table, [2], starts=1, models="hmm", holdout=0)
    found = {verb: getattr(hmm, verb)(y) for verb in ("filter", "viterbi", "statistics", "residuals", "innovations")}
    found |= {verb: getattr(hsmm, verb)(y) for verb in ("stays", "ages", "time_left", "path_scores")}
    return found | {
        "read": table,
        "scan": sj.scan(EXAMPLES / "sunspots.csv"),
        "segments": found["viterbi"].segments(),
        "sample": hmm.sample(2),
        "sample_paths": hmm.sample_paths(y, 1),
        "forecast": hmm.forecast(y, 1),
        "age_chain": hsmm.age_chain(),
        "fit": fit,
        "select": selection,
        "candidate": selection.candidates[0],
        "uncertainty": selection.best.uncertainty(),
        "switching.filter": chain.filter(y),
        "switching.sample": chain.sample(2),
        "switching.fit": chain.fit(y, max_iter=1),
        "switching.stream": sj.stream.Filter(chain),
    }


def arguments(function):
    """As Python would write each, with a mark for how it may be passed."""
    marks = {"KEYWORD_ONLY": "*, ", "VAR_KEYWORD": "**", "VAR_POSITIONAL": "*"}
    return [
        marks.get(p.kind.name, "") + p.name + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def _ours(kind, name):
    return any(name in vars(base) for base in kind.__mro__ if base.__module__.startswith("sojourn"))


def _members(path, kind):
    for name in dir(kind):
        if not name.startswith("_") and _ours(kind, name):
            member = getattr(kind, name)
            own = inspect.isroutine(member) and getattr(member, "__module__", "").startswith("sojourn")
            yield f"{path}.{name}", arguments(member) if own else []


def _flags(command):
    for parameter in command.params:
        kind = "switch" if getattr(parameter, "is_flag", False) else "many" if parameter.multiple else "one"
        for flag in (*parameter.opts, *parameter.secondary_opts):
            yield f"{flag if flag.startswith('-') else flag.upper()} ({kind})" + "=" * (not parameter.required)


def surface():
    found = {}
    for path, value in public_objects():
        if not inspect.isclass(value):
            found[path] = arguments(value)
        elif issubclass(value, Exception) or dataclasses.is_dataclass(value) or inspect.isabstract(value):
            found |= {path: []} | dict(_members(path, value))
        else:
            found |= {path: arguments(value.__init__)} | dict(_members(path, value))
    for call, value in handed_objects().items():
        found |= dict(_members(f"{call}()", type(value)))
        found |= {f"{call}().{name}": [] for name in vars(value) if not name.startswith("_")}
    command = typer.main.get_command(app)
    for name, each in {"": command, **command.commands}.items():
        found[f"$ sojourn {name}".rstrip()] = list(_flags(each))
    return found


if __name__ == "__main__":
    lines = (f" {json.dumps(name)}: {json.dumps(entry)}" for name, entry in sorted(surface().items()))
    print("{\n" + ",\n".join(lines) + "\n}")
