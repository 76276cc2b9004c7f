"""A member of every public model and emission family, with two states that its data tell apart."""

import numpy as np

import sojourn as sj
from sojourn import emissions as em

STICKY = [[0.95, 0.05], [0.08, 0.92]]
EVEN, SWAP = [0.5, 0.5], [[0, 1], [1, 0]]
SYMBOLS = [[0.8, 0.15, 0.05], [0.05, 0.15, 0.8]]
LEVELS = em.Gaussian([0, 6], [1, 1.5])
SLOPES = [[1, -1], [0.5, 2]]

# How data may be changed without changing what they say: "affine" is any unit and offset, "scale" any unit, and
# "turn" any zero of an angle.
FAMILIES = {
    "gaussian": (LEVELS, "affine"),
    "multivariate": (em.MultivariateGaussian([[0, 1], [6, -4]], [[[1, 0.5], [0.5, 2]], [[2, 0], [0, 1]]]), "affine"),
    "student-t": (em.StudentT([0, 10], [1, 1.5], [4, 6]), "affine"),
    "multivariate-t": (em.MultivariateStudentT([[0, 1], [9, -6]], [[1, 0.5], [0.5, 2]], [4, 6]), "affine"),
    "mixture": (em.GaussianMixture([[0.4, 0.6], [0.7, 0.3]], [[0, 7], [30, 38]], [[1, 1], [1.5, 1]]), "affine"),
    "regression": (em.Regression([0, 12], SLOPES, [1, 0.5]), "affine"),
    "autoregression": (em.Autoregression([0, 8], [0.4, -0.2], [1, 0.5]), "affine"),
    "vector": (em.VectorAutoregression([[0, 1], [8, -4]], np.multiply([SLOPES] * 2, 0.2), np.eye(2)), "affine"),
    "gamma": (em.Gamma([1, 9], [4, 12]), "scale"),
    "log-normal": (em.LogNormal([0, 3], [0.5, 0.6]), "scale"),
    "exponential": (em.Exponential([1, 40]), "scale"),
    "weibull": (em.Weibull([2, 4], [1, 7]), "scale"),
    "zero-inflated": (em.ZeroInflated([0.4, 0.1], em.Gamma([1, 9], [4, 12])), "scale"),
    "von-mises": (em.VonMises([-1, 2], [6, 20]), "turn"),
    "wrapped-cauchy": (em.WrappedCauchy([-1, 2], [0.8, 0.9]), "turn"),
    "beta": (em.Beta([0.15, 0.75], [15, 30]), None),
    "poisson": (em.Poisson([2, 14]), None),
    "negative-binomial": (em.NegativeBinomial([3, 40], [3, 6]), None),
    "bernoulli": (em.Bernoulli([0.05, 0.9]), None),
    "binomial": (em.Binomial([0.2, 0.7], 12), None),
    "multinomial": (em.Multinomial(SYMBOLS, 9), None),
    "categorical": (em.Categorical(SYMBOLS, ["a", "b", "c"]), None),
    "independent": (em.Independent([em.Gamma([1, 9], [4, 12]), em.Poisson([2, 14])]), None),
}
STAYS = [sj.durations.Poisson(15), sj.durations.NegativeBinomial(12, 4)]

MODELS = {name: sj.HMM(EVEN, STICKY, family) for name, (family, _) in FAMILIES.items()} | {
    "logit": sj.HMM(EVEN, sj.Logit(STICKY, np.random.default_rng(0).normal(size=(2, 2, 2))), LEVELS),
    "formulas": sj.HMM(
        sj.Formula("b", [0, 0], [0, 1]),
        sj.Formula("a", np.log(STICKY), [[0, 1], [-1, 0]]),
        em.Dependent(LEVELS, {"mean": sj.Formula("a + b", [0, 9], SLOPES)}),
    ),
    "hsmm": sj.HSMM(EVEN, SWAP, STAYS, LEVELS),
    "hazard": sj.HSMM(EVEN, SWAP, STAYS, LEVELS, hazard=sj.Formula("a + b", [0, 0], np.multiply(SLOPES, 0.4))),
    "by-age": sj.HSMM(EVEN, SWAP, STAYS, em.ByAge(em.Gaussian([0, 1, 6, 8], 1), [1, 5])),
    "double": sj.DoubleChain(EVEN, STICKY, [[[0.9, 0.1], [0.1, 0.9]], [[0.1, 0.9], [0.9, 0.1]]]),
    "pairwise": sj.PairwiseChain(np.full((2, 3), 1 / 6), np.einsum("ij,jb,a->iajb", STICKY, SYMBOLS, np.ones(3))),
    "dbmap": sj.DBMAP(EVEN, np.einsum("ij,jb->bij", STICKY, SYMBOLS)),
    "arrivals": sj.ArrivalProcess(EVEN, [[0, 0.03], [0.9, 0]], [[1, 0.02], [0.5, 20]]),
    "switching-mean": sj.SwitchingAutoregression(EVEN, STICKY, [0, 8], [[0.4, 0.2], [-0.2, 0.1]], [1, 0.5]),
    "gaussian-pairwise": sj.GaussianPairwiseChain(EVEN, STICKY, [[0, 8], [0, 8]], np.full((2, 2), 0.3), [1, 0.5]),
}
MODELS["clusters"] = sj.Mixture(EVEN, [MODELS["gaussian"], sj.HMM(EVEN, [[0.94, 0.06], [0.07, 0.93]], LEVELS)])
