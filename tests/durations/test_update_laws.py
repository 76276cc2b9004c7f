import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn.durations import Absorbing, AtLeast, Gamma, Geometric, LogNormal, NegativeBinomial, Poisson, Table, Weibull
from sojourn.durations._base import AgeCounts
from sojourn.durations._fitting import as_law, guess_law, update_laws

LAWS = [
    Geometric(6),
    Poisson(7),
    NegativeBinomial(8, 3),
    Gamma(3, 2),
    LogNormal(5, 0.5),
    Weibull(1.6, 7),
    Table([0.1, 0, 0.5, 0.4]),
    Table([0.2, 0.3, 0.5], tail=0.7),
    AtLeast(3, NegativeBinomial(5, 2)),
    AtLeast(4, Geometric(3)),
    AtLeast(2, Table([0.3, 0.2, 0.5], tail=0.5)),
]
each_law = pytest.mark.parametrize("truth", LAWS, ids=lambda law: type(law).__name__)
each_start = pytest.mark.parametrize("stationary", [False, True])


def watch(law, n, stationary=False, seed=0, window=12, width=200):
    """The tally of n sojourns, each watched for at most `window` steps. Half are met midway if stationary."""
    rng = np.random.default_rng(seed)
    lengths, begins = law.sample(n, rng), np.ones(n, int)
    first = None
    if stationary:
        ages = np.arange(1, width)
        biased = ages * law.pmf(ages)
        lengths[::2] = rng.choice(ages, len(lengths[::2]), p=biased / biased.sum())
        begins[::2] = rng.integers(1, lengths[::2], endpoint=True)
        first = np.bincount(begins[::2] - 1, minlength=width).astype(float)
    stops = np.minimum(lengths, begins + window)
    ends = np.bincount(lengths[lengths < begins + window] - 1, minlength=width)
    stays = np.cumsum(np.bincount(begins - 1, minlength=width) - np.bincount(stops - 1, minlength=width))
    return AgeCounts(ends.astype(float), stays.astype(float), first)


def objective(law, tally, old):
    """The expected log-likelihood, written out age by age."""
    width = len(tally.ends)
    size = max(width, len(law._hazards().log_leave))
    leave, stay = (np.append(row, np.full(size - len(row), row[-1])) for row in law._hazards())
    shares = np.exp(old._hazards().log_stay[-1]) ** np.arange(size - width + 1)
    shares[:-1] -= shares[1:]
    total = 0.0
    for counts, logs in (tally.ends, leave), (tally.stays, stay):
        counts = np.append(counts[:-1], counts[-1] * shares)
        total += counts[counts > 0] @ logs[counts > 0]
    if tally.first is not None:
        weights = np.append(0, np.cumsum(stay[:-1]))
        weights[-1] -= leave[-1]
        weights = np.append(weights[: width - 1], np.logaddexp.reduce(weights[width - 1 :]))
        total += tally.first[tally.first > 0] @ (weights - np.logaddexp.reduce(weights))[tally.first > 0]
    return total


def moved(law, shifts):
    """The law with its free parameters moved along unbounded coordinates."""
    values = {}
    for name, (value, kind, *_) in law._parameters().items():
        shift, shifts = shifts[: value.size].reshape(value.shape), shifts[value.size :]
        if kind == "simplex":
            values[name] = value * np.exp(shift) / (value @ np.exp(shift))
        elif kind == "unit":
            values[name] = special.expit(special.logit(value) + shift)
        else:
            least = kind == "length"
            values[name] = least + (value - least) * np.exp(shift)
    return law._with_parameters(values)


def flat(law):
    return np.concatenate([parameter.value.ravel() for parameter in law._parameters().values()])


def settle(laws, tallies, rules=None, steps=3):
    for _ in range(steps):
        laws = update_laws(tuple(laws), tallies, rules or Constraints())
    return laws


@each_law
@each_start
def test_the_step_reaches_what_a_general_maximiser_does(truth, stationary):
    tally = watch(truth, 300, stationary)
    start = guess_law(truth, 15, 20)
    best = optimize.minimize(lambda x: -objective(moved(truth, x), tally, start), 0 * flat(truth), method="SLSQP")
    (once,), (settled,) = settle([start], [tally], steps=1), settle([start], [tally], steps=2)
    assert objective(once, tally, start) > -best.fun - 1e-4
    assert objective(settled, tally, start) > -best.fun - 1e-7
    assert_allclose(flat(settled), flat(moved(truth, best.x)), rtol=2e-3)


@each_law
@each_start
def test_parameters_are_recovered_from_censored_sojourns(truth, stationary):
    (law,) = settle([guess_law(truth, 3, 5)], [watch(truth, 100_000, stationary, window=6)])
    assert_allclose(flat(law), flat(truth), rtol=0.04)


@each_law
@each_start
def test_no_step_lowers_the_objective(truth, stationary):
    rng = np.random.default_rng(3)
    for _ in range(12):
        old = moved(truth, rng.normal(0, 0.7, len(flat(truth))))
        width = len(old._hazards().log_leave) + rng.choice([0, 1, 30])
        ages = np.arange(1, width + 1)
        allowed = np.array([old.pmf(ages), old.survival(ages + 1), old.survival(ages)]) > 0
        counts = allowed * rng.gamma(0.4, 10.0 ** rng.integers(-3, 4), (3, width)) * rng.uniform(0.3, 1) ** ages
        tally = AgeCounts(counts[0], counts[1], counts[2] if stationary else None)
        (new,) = update_laws((old,), [tally], Constraints())
        assert objective(new, tally, old) > objective(old, tally, old)


def test_a_short_tally_is_spread_by_the_old_hazard():
    old = NegativeBinomial(1.5, 2)
    width = len(old._hazards().log_leave)
    tally = AgeCounts(np.append(np.zeros(width - 1), 20), np.append(np.full(width - 1, 20), 300), None)
    (new,) = update_laws((old,), [tally], Constraints())
    assert len(new._hazards().log_leave) > width
    for shift in np.vstack([np.eye(2), -np.eye(2)]):
        assert objective(moved(new, 0.02 * shift), tally, old) <= objective(new, tally, old) + 1e-6


def test_a_table_takes_the_kaplan_meier_hazards():
    # Lengths 1, 2, 2 and 3, and one sojourn last seen at age 2.
    tally = AgeCounts(np.array([1.0, 2, 1]), np.array([4.0, 1, 0]), None)
    (law,) = update_laws((Table([0.3, 0.3, 0.4]),), [tally], Constraints())
    assert_allclose(law.pmf, [1 / 5, 4 / 5 * 2 / 3, 4 / 5 / 3], rtol=1e-14)


def test_a_geometric_law_takes_the_markov_step():
    (law,) = update_laws((Geometric(2),), [AgeCounts(np.array([3.0]), np.array([18.0]), None)], Constraints())
    assert law == Geometric(7)


def test_pseudocounts_spare_the_zeros_of_a_table():
    tally = AgeCounts(np.array([0.0, 0, 6, 0]), np.array([6.0, 6, 0, 0]), None)
    (law,) = update_laws((Table([0.3, 0, 0.3, 0.4]),), [tally], Constraints(pseudocount=1.0))
    assert_allclose(law.pmf, np.array([1, 0, 7, 1]) / 9, rtol=1e-14)


@pytest.mark.parametrize("length", [2, 10, 400])
def test_a_negative_binomial_rests_at_the_poisson_limit(length):
    tally = watch(Table(np.eye(length)[-1]), 50, window=1000, width=9000)
    (law,) = settle([NegativeBinomial(length / 2 + 0.5, 2)], [tally], steps=2)
    assert law.shape == 1e6
    assert_allclose(law.mean, length, rtol=1e-6)
    (back,) = settle([law], [watch(NegativeBinomial(8, 1), 5000, width=9000)])
    assert_allclose(flat(back), [8, 1], rtol=0.1)


@pytest.mark.parametrize("start", LAWS[:6], ids=repr)
@pytest.mark.parametrize("length", [1, 5])
def test_sojourns_of_one_length_give_a_law_with_that_mean(start, length):
    (law,) = settle([start], [watch(Table(np.eye(length)[-1]), 40)])
    assert_allclose(law.mean, length, rtol=1e-3)


def test_a_law_that_runs_along_a_ridge_reaches_its_bound():
    (law,) = settle([Gamma(2, 2)], [watch(Table(np.eye(100)[-1]), 20, window=150, width=6000)])
    assert law.shape == 1e4
    assert_allclose(law.mean, 100, rtol=1e-4)


def test_laws_without_data_or_parameters_are_kept():
    laws = (*LAWS, Absorbing(), as_law(stats.geom(0.5)))
    tallies = [AgeCounts(np.zeros(200), np.zeros(200), None)] * len(LAWS) + [watch(Poisson(4), 50)] * 2
    assert update_laws(laws, tallies, Constraints(pseudocount=1.0)) == laws


def test_fixed_parameters_keep_their_bits():
    laws = (NegativeBinomial(3.3, 1.7), AtLeast(2, Gamma(1.1, 2)), Poisson(2.2), Table([0.3, 0.7], 0.1))
    tally = watch(AtLeast(2, Poisson(6)), 200)
    rules = Constraints({"durations.shape": True, "durations.2": True, "durations.pmf": True})
    new = settle(laws, [tally] * 4, rules)
    assert (new[0].shape, new[1].law.shape, new[2]) == (1.7, 1.1, laws[2])
    assert_array_equal(new[3].pmf, laws[3].pmf)
    assert_allclose(new[3].tail, tally.stays[1:].sum() / (tally.stays[1:] + tally.ends[1:]).sum())
    best = optimize.minimize_scalar(lambda m: -objective(NegativeBinomial(m, 1.7), tally, laws[0]), bounds=(2, 20))
    assert_allclose(new[0].mean, best.x, rtol=1e-5)


def test_fixed_entries_of_a_table_keep_their_share():
    tally = AgeCounts(np.array([5.0, 1, 3]), np.array([4.0, 3, 0]), None)
    rules = Constraints({"durations.0.pmf": np.array([True, False, False])})
    (law,) = update_laws((Table([0.2, 0.4, 0.4]),), [tally], rules)
    assert law.pmf[0] == 0.2
    assert_allclose(law.pmf, [0.2, 0.2, 0.6], rtol=1e-6)


@each_start
def test_a_tied_shape_is_the_best_common_one(stationary):
    truths = NegativeBinomial(5, 1.5), NegativeBinomial(9, 6), Poisson(4)
    tallies = [watch(law, 400, stationary) for law in truths]
    laws = settle(truths, tallies, Constraints(ties=("durations.shape",)))
    assert laws[0].shape == laws[1].shape

    def loss(x):
        return -sum(objective(NegativeBinomial(x[i], x[2]), tallies[i], truths[i]) for i in range(2))

    best = optimize.minimize(loss, [5, 9, 3], method="SLSQP", bounds=[(2, 20)] * 3, tol=1e-10)
    assert_allclose([laws[0].mean, laws[1].mean, laws[0].shape], best.x, rtol=1e-4)


@each_start
@pytest.mark.parametrize("law", [Table([0.2, 0.3, 0.5], 0.5), Geometric(3), Weibull(1, 3)], ids=repr)
def test_laws_tied_whole_are_fitted_to_the_pooled_tally(law, stationary):
    tallies = [watch(Poisson(mean), 200, stationary) for mean in (3, 6)]
    pooled = AgeCounts(*(None if one is None else one + other for one, other in zip(*tallies, strict=True)))
    laws = settle([law, guess_law(law, 9, 9)], tallies, Constraints(ties=("durations",)))
    assert laws[0] == laws[1]
    assert_allclose(flat(laws[0]), flat(settle([law], [pooled])[0]), rtol=1e-6)


def test_tables_can_share_a_tail_alone():
    tallies = [watch(Geometric(mean), 200) for mean in (3, 6)]
    laws = settle([Table([0.5, 0.5], 0.5)] * 2, tallies, Constraints(ties=("durations.tail",)))
    ends, stays = (sum(tally[row][1:].sum() for tally in tallies) for row in range(2))
    assert laws[0].tail == laws[1].tail
    assert_allclose(laws[0].tail, stays / (ends + stays), rtol=1e-6)
    assert_allclose([law.pmf[0] for law in laws], [tally.ends[0] / 200 for tally in tallies], rtol=1e-5)


def test_tied_tables_must_match():
    laws = Table([0.5, 0.5]), Table([0.5, 0.25, 0.25])
    with pytest.raises(SojournError, match="states 0, 1 are tied"):
        update_laws(laws, [watch(law, 20) for law in laws], Constraints(ties=("durations",)))


def test_a_short_table_and_a_law_past_the_limit_are_reported():
    laws = Table([0.3, 0.5, 0.2]), Table([0.05, 0.05, 0.9]), Table([0.05, 0.05, 0.9], 0.5), Poisson(1e6)
    rules = Constraints({"durations.3": True})
    update_laws(laws, [watch(law, 200) for law in (*laws[:3], laws[0])], rules)
    short, cut = rules.notes
    assert "state 1 may be too short" in short
    assert "tail" in short
    assert "state 3 reaches past the limit of 50,000" in cut
