"""Hamilton's switching-mean autoregression from one start, beside statsmodels."""

from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression
from statsmodels.tsa.regime_switching.tests import test_markov_autoregression as published

import sojourn as sj
from benchmarks.timing import cores, race, table


def measured(name, y, x=None):
    regressors, fits = None if x is None else np.column_stack([np.ones(len(x)), x]), {}
    form = {"model": "switching-autoregression", "order": 4, "tied": ["lags", "sd"], "stationary": x is None}

    def ours():
        fits["ours"] = sj.fit(y, 2, covariates=x, starts=1, **form).log_likelihood

    def theirs():
        fits["theirs"] = MarkovAutoregression(y, 2, 4, exog_tvtp=regressors, switching_ar=False).fit().llf

    own, other = race(ours, theirs, rounds=3)
    times = f"{own * 1e3:.0f}", f"{other * 1e3:.0f}", f"{other / own:.1f}"
    return name, len(y), *times, *(f"{score:.3f}" for score in fits.values())


def cases():
    gnp = np.array(published.rgnp)
    yield "Hamilton's GNP", gnp
    months = pd.read_csv(Path(published.__file__).parent / "results" / "mar_filardo.csv")
    yield "Filardo's logit", months.dlip.to_numpy()[1:], months.dmdlleading.to_numpy()[:-1]
    lags = [[0.01, -0.06, -0.25, -0.21]] * 2
    model = sj.SwitchingAutoregression("stationary", [[0.75, 0.25], [0.1, 0.9]], [-0.36, 1.16], lags, 0.77)
    yield "simulated", model.sample(2000, seed=0).observations


def run():
    headings = ["data", "rows", "Sojourn, ms", "statsmodels, ms", "times as fast", "our LL", "their LL"]
    with cores(1):
        table("Hamilton's model, from one start", headings, (measured(*case) for case in cases()))
