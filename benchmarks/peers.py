"""One interface to Sojourn, hmmlearn, dynamax and mixle, each used in its fastest exact way.

`score`, `decode` and `learn` are calls without arguments. `learn` takes EM steps from the given model, and
returns the log-likelihood before each.
"""

import logging
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax
import numpy as np
from dynamax import hidden_markov_model as dynamax_models
from hmmlearn import hmm as hmmlearn_models
from mixle import stats as mixle_models
from mixle.stats.compute.sequence import seq_encode, seq_estimate

import sojourn as sj

STEPS = 10
logging.getLogger("hmmlearn").setLevel(logging.ERROR)


class Calls(NamedTuple):
    score: Callable
    decode: Callable
    learn: Callable


def ours(model, y, lengths=None):
    # The fit also scores its last model, which the peers do not; that pass is counted against us.
    return Calls(
        lambda: model.log_likelihood(y, lengths=lengths),
        lambda: model.viterbi(y, lengths=lengths).states,
        lambda: model.fit(y, lengths=lengths, max_iter=STEPS, tol=0).history[:-1],
    )


def hmmlearn_twin(model, n_iter=STEPS, tol=-np.inf):
    emission = model.emission
    settings = {"implementation": "scaling", "init_params": "", "n_iter": n_iter, "tol": tol}
    if isinstance(emission, sj.emissions.Categorical):
        twin = hmmlearn_models.CategoricalHMM(model.n_states, **settings)
        twin.emissionprob_ = emission.probs.copy()
    elif isinstance(emission, sj.emissions.Poisson):
        twin = hmmlearn_models.PoissonHMM(model.n_states, **settings)
        twin.lambdas_ = emission.rate[:, None].copy()
    else:
        scalar = isinstance(emission, sj.emissions.Gaussian)
        twin = hmmlearn_models.GaussianHMM(model.n_states, "diag" if scalar else "full", covars_prior=0, **settings)
        twin.means_ = emission.mean.reshape(model.n_states, -1).copy()
        twin.covars_ = emission.sd[:, None] ** 2 if scalar else emission.cov.copy()
    twin.startprob_, twin.transmat_ = model.initial.copy(), model.transitions.copy()
    return twin


def hmmlearn(model, y, lengths=None):
    table, twin = y.reshape(len(y), -1), hmmlearn_twin(model)
    return Calls(
        lambda: twin.score(table, lengths),
        lambda: twin.predict(table, lengths),
        lambda: np.array(hmmlearn_twin(model).fit(table, lengths).monitor_.history),
    )


def dynamax_twin(model):
    """The model, its parameters, and one compiled EM step on a batch of sequences."""
    emission, n = model.emission, model.n_states
    # Its priors cannot be turned off, so they are made as weak as they can be.
    flat = {"initial_probs_concentration": 1 + 1e-9, "transition_matrix_concentration": 1 + 1e-9}
    if isinstance(emission, sj.emissions.Categorical):
        twin = dynamax_models.CategoricalHMM(
            n, 1, emission.probs.shape[1], emission_prior_concentration=1 + 1e-9, **flat
        )
        values = {"emission_probs": emission.probs[:, None]}
    elif isinstance(emission, sj.emissions.Gaussian):
        twin = dynamax_models.DiagonalGaussianHMM(
            n, 1, emission_prior_concentration=1e-9, emission_prior_scale=1e-9, **flat
        )
        values = {"emission_means": emission.mean[:, None], "emission_scale_diags": emission.sd[:, None]}
    else:
        twin = dynamax_models.GaussianHMM(n, emission.n_features, **flat)
        values = {"emission_means": emission.mean, "emission_covariances": emission.cov}
    values |= {"initial_probs": model.initial, "transition_matrix": model.transitions}
    start, properties = twin.initialize(jax.random.key(0), **jax.tree.map(jax.numpy.asarray, values))
    state = twin.initialize_m_step_state(start, properties)

    @jax.jit
    def step(parameters, batch):
        sums, scores = jax.vmap(lambda sequence: twin.e_step(parameters, sequence))(batch)
        return twin.m_step(parameters, properties, sums, state)[0], scores.sum()

    return twin, start, step


def dynamax(model, y, lengths=None):
    twin, start, step = dynamax_twin(model)
    count = 1 if lengths is None else len(lengths)
    batch = jax.numpy.asarray(y.reshape(count, len(y) // count, -1))

    def compiled(method):
        return jax.jit(jax.vmap(method, (None, 0)))

    def learn():
        parameters, history = start, []
        for _ in range(STEPS):
            parameters, score = step(parameters, batch)
            history.append(score)
        jax.block_until_ready(parameters)
        return np.array(history)

    score, decode = compiled(twin.marginal_log_prob), compiled(twin.most_likely_states)
    return Calls(lambda: float(score(start, batch).sum()), lambda: np.asarray(decode(start, batch)).ravel(), learn)


def mixle(model, y, lengths=None):
    """For a Gaussian HMM, on its compiled route, with the data encoded beforehand. `learn` gives its last model."""
    laws = list(map(mixle_models.GaussianDistribution, model.emission.mean, model.emission.sd**2))
    twin = mixle_models.HiddenMarkovModelDistribution(laws, model.initial, model.transitions, use_numba=True)
    data, estimator = seq_encode(np.split(y, 1 if lengths is None else len(lengths)), model=twin), twin.estimator()
    return Calls(
        lambda: twin.seq_log_density(data[0][1]).sum(),
        lambda: twin.seq_viterbi(data[0][1]),
        lambda: reduce(lambda last, _: seq_estimate(data, estimator, last), range(STEPS), twin),
    )


def check_agreement(own, first, second):
    """`first` is hmmlearn. `second` is dynamax, whose priors and floors move its EM a little."""
    for peer, tolerance in ((first, 1e-9), (second, 1e-4)):
        np.testing.assert_allclose(peer.score(), own.score(), rtol=1e-9)
        np.testing.assert_allclose(peer.learn(), own.learn(), rtol=tolerance)
        # Paths through symbols can tie.
        assert np.mean(peer.decode() == own.decode()) > 0.99
