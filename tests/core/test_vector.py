"""The map between a model and the vector of its free parameters, and the checks that EM puts off."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sojourn as sj
from sojourn import durations, emissions
from sojourn._core.vector import FreeParameters, Trail

MOVES = [[0.8, 0.2, 0], [0.1, 0.6, 0.3], [0.2, 0.1, 0.7]]
START, JUMPS = [0.5, 0.3, 0.2], (1 - np.eye(3)) / 2
NORMAL = emissions.Gaussian([0, 2, 4], 1)
HMM = sj.HMM(START, MOVES, NORMAL)
LAWS = [durations.NegativeBinomial(5, 2), durations.AtLeast(2, durations.NegativeBinomial(4, 2))]
HSMM = sj.HSMM(START, JUMPS, [*LAWS, durations.Table([0.5, 0.2, 0.3], 0.5)], NORMAL)
COV = [[2, 0.5], [0.5, 1]]


class Direction(emissions.VonMises):
    parameters = {"mean": "angle", "concentration": "positive"}  # noqa: RUF012


@pytest.mark.parametrize(
    ("model", "held", "ties", "size"),
    [
        (HMM, {}, (), 2 + 5 + 6),
        (HMM, {"transitions": np.eye(3, dtype=bool), "initial": True}, ("emission.sd",), 2 + 4),
        (HSMM, {}, (), 2 + 3 + 7 + 6),
        (HSMM, {"emission": True}, ("durations.shape",), 2 + 3 + 6),
        (sj.HMM("stationary", MOVES, emissions.MultivariateGaussian(np.eye(3, 2), [COV] * 3)), {}, (), 5 + 6 + 9),
        (sj.HMM("stationary", MOVES, emissions.MultivariateGaussian(np.eye(3, 2), COV, "tied")), {}, (), 5 + 6 + 3),
        (sj.HMM(START, MOVES, emissions.Categorical([[0.5, 0.4, 0.1]] * 3)), {}, ("emission",), 2 + 5 + 2),
        (sj.HMM(START, sj.Logit(MOVES, np.zeros((3, 3))), emissions.Bernoulli([0.1, 0.5, 0.9])), {}, (), 2 + 10 + 3),
        (sj.DBMAP([0.5, 0.5], np.full((3, 2, 2), 1 / 6)), {}, (), 1 + 10),
    ],
)
def test_there_and_back(model, held, ties, size):
    rules = sj.Constraints(held, ties)
    free = FreeParameters(model, rules)
    assert free.size == len(set(free.names)) == size
    assert free.at(free.vector(model)) == model
    vector = free.vector(model) + np.random.default_rng(0).normal(0, 0.1, size)
    other = free.at(vector)
    assert_allclose(free.vector(other), vector, atol=1e-12)
    entries = free.entries(other)
    assert ((entries != free.values) == free.movable).all()
    assert (entries == entries[free.twins]).all()


def test_what_the_places_hold():
    model = sj.HMM([0.2, 0.8], np.eye(2), emissions.Gaussian([3, 4], [1, 2]))
    free = FreeParameters(model, sj.Constraints({"emission.mean": [True, False]}))
    assert free.names == ["initial[0]", "emission.mean[1]", "emission.sd[0]", "emission.sd[1]"]
    assert_allclose(free.vector(model), [np.log(1 / 4), 4, 0, np.log(2)])


def test_a_trail_of_angles_goes_the_short_way_round():
    means = np.angle(np.exp(1j * (np.pi + 0.1 - 0.2 * 0.4 ** np.arange(3))))
    trail = Trail([Direction([mean], 1) for mean in means], sj.Constraints())
    step = trail.squarem_step()
    limit = trail.combined([(1 - step) ** 2, 2 * step * (1 - step), step**2])
    assert_allclose(limit.mean, 0.1 - np.pi)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [(lambda law: 0.9 * law, "sums to 0.9"), (lambda law: law * np.nan, "finite"), (lambda law: -law, "probability")],
)
def test_an_invalid_m_step_does_not_pass(monkeypatch, spoil, words):
    right = sj.Constraints.distribution
    monkeypatch.setattr(sj.Constraints, "distribution", lambda *given: spoil(right(*given)))
    model = sj.HMM([1.0], [[1.0]], emissions.Categorical([[0.999, 0.001]]))
    with pytest.raises(sj.SojournError, match=words), np.errstate(all="ignore"):
        model.fit([0, 1, 1, 0], tied="emission.probs")
    with pytest.raises(sj.SojournError, match="sums to"):
        emissions.Categorical(np.array([[0.5, 0.4]]))


def test_a_users_family_is_checked_at_every_step():
    class Careless(emissions.Categorical):
        def update(self, statistics, rules):
            with pytest.raises(sj.SojournError, match="sums to"):
                Careless(self.probs / 2)
            return super().update(statistics, rules)

    fit = sj.HMM([1.0], [[1.0]], Careless([[0.9, 0.1]])).fit([0, 1, 1, 0])
    assert_allclose(fit.model.emission.probs, 0.5)
