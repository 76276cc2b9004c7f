"""The likelihood-ratio test between nested fits."""

from dataclasses import dataclass
from typing import Any

from scipy.special import chdtrc

from sojourn._core.display import Block, Shown, counted
from sojourn._core.errors import SojournError, warn
from sojourn._core.messages import argument
from sojourn._core.sums import part_of
from sojourn._fit.uncertainty.nesting import check_nested, not_nested
from sojourn._fit.uncertainty.sketch import Sketch, same, spans

# How far short of its peak a fit may stop.
_SLACK = 1e-3


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class LikelihoodRatio(Shown):
    """What `Fit.likelihood_ratio` returns. A small `p_value` says that the simpler model is not enough.

    Attributes:
        statistic: Twice what the fuller fit gains in log-likelihood.
        df: How many more parameters it has.
        p_value: The chance of so large a gain if the simpler model is true, by the chi-square law.
        warnings: What should be known before the test is trusted.

    >>> y = np.random.default_rng(0).normal(np.repeat([0, 9, 0, 9], 50), np.repeat([1, 2, 1, 2], 50))
    >>> test = sj.fit(y, 2, model="hmm").likelihood_ratio(sj.fit(y, 2, model="hmm", tied="emission.sd"))
    >>> test.df, test.p_value < 0.001
    (1, True)
    """

    statistic: float
    df: int
    p_value: float
    warnings: tuple[str, ...] = ()

    def _blocks(self) -> list[Block]:
        return [
            f"Likelihood ratio {self.statistic:.4g} on {counted(self.df, 'degree')} of freedom: p = {self.p_value:.3g}",
            *(f"Warning: {message}" for message in self.warnings),
        ]


def _check_data(simple: Any, full: Any) -> None:
    # More sums than any design has columns.
    e_step = Sketch(size=min(full.n_parameters, 200) + 8)
    narrow, wide = (fit.source.expect(fit.model, e_step).sums for fit in (simple, full))
    if not same(narrow["data"], wide["data"]):
        raise SojournError(
            "The fits are to different data, so their likelihoods cannot be compared. Fit both to the same values, "
            "with the same sequences, labels and weights."
        )
    if not same(narrow["scored"], wide["scored"]):
        raise SojournError(
            "The fits score different rows, since a row that lacks a lag or a covariate is not scored. Fit both in "
            "the fuller form, and hold the extra coefficients at 0 in one with " + argument("fixed") + "."
        )
    designs = part_of(wide, "design.")
    for path, design in part_of(narrow, "design.").items():
        if not spans(designs.get(path, design[:, :1]), design):
            raise not_nested(f"its {path} depends on a covariate or term that the other's lacks")


def likelihood_ratio(first: Any, second: Any) -> LikelihoodRatio:
    """Of two fits, in either order."""
    simple, full = sorted((first, second), key=lambda fit: fit.n_parameters)
    if simple.model.n_states != full.model.n_states:
        raise SojournError(
            f"The fits have {simple.model.n_states} and {full.model.n_states} states, and the chi-square law does not "
            "hold for the number of states: one that is not needed has no true parameters. Compare their bic, or "
            "their scores on held-out rows, with sojourn.select."
        )
    if any(
        fit.settings.prior or fit.settings.rules.pseudocount or fit.settings.method != "exact" for fit in (simple, full)
    ):
        raise SojournError(
            "The test needs the peak of each likelihood. Fit both by the exact method, with no "
            + argument("prior")
            + " or "
            + argument("pseudocount")
            + "."
        )
    _check_data(simple, full)
    if not (df := full.n_parameters - simple.n_parameters):
        raise SojournError(
            f"Both fits have {counted(full.n_parameters, 'parameter')}, so neither is a special case of the other "
            "that can be tested. Compare their log-likelihoods."
        )
    notes = check_nested(simple.model, full.model, full.settings.rules)
    if (gain := full.log_likelihood - simple.log_likelihood) < -_SLACK:
        raise SojournError(
            f"The fit with more parameters has a log-likelihood that is {-gain:.4g} lower. Either they are not "
            "nested, or it missed its peak: fit it with more " + argument("starts") + "."
        )
    if not (simple.converged and full.converged):
        notes.append("A fit has not converged, so the test is rough. Fit it further.")
    for note in notes:
        warn(note)
    statistic = 2 * max(gain, 0.0)
    return LikelihoodRatio(statistic=statistic, df=df, p_value=float(chdtrc(df, statistic)), warnings=tuple(notes))
