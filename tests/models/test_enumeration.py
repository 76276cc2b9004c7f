"""HMMs and HSMMs against a sum over all paths."""

import numpy as np
import pytest

from kit import checks
from kit.cases import drawn, hmm_case, hsmm_case

KINDS = [(hmm_case, kind) for kind in ("constant", "varying", "logit")]
KINDS += [(hsmm_case, kind) for kind in ("constant", "banded", "logit", "censored")]
each_kind = pytest.mark.parametrize(("make", "kind"), KINDS)


@each_kind
@pytest.mark.parametrize("seed", range(25))
def test_every_quantity_equals_the_sum_over_paths(make, kind, seed):
    case = make(seed, kind)
    truth = checks.check_against_enumeration(case)
    checks.check_viterbi(case, truth, summed=kind != "censored")
    checks.check_several_sequences(case)


@each_kind
@pytest.mark.parametrize("seed", range(8))
def test_pieces_join_exactly(make, kind, seed, monkeypatch):
    case = make(seed, kind, size=700)
    checks.check_pieces(case.model, case.y, monkeypatch, **case.given())
    checks.check_pieces(case.model, case.y, monkeypatch, size=1 + seed * 50, **case.given())


@pytest.mark.parametrize(("make", "kind"), [pair for pair in KINDS if pair[1] != "logit"])
@pytest.mark.parametrize("seed", range(10))
def test_no_em_step_lowers_the_likelihood(make, kind, seed):
    model, rng = make(seed, kind, size=40).model, np.random.default_rng(seed)
    checks.check_em_rises(model, [drawn(model, rng, size) for size in rng.integers(1, 40, 12)])


@each_kind
def test_files_round_trip_exactly(make, kind, tmp_path):
    for seed in range(6):
        checks.check_round_trip(make(seed, kind).model, tmp_path)
