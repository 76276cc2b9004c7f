"""Lists of words are read in bulk, a block at a time."""

import numpy as np
import pytest

import sojourn as sj

WORDS = ["a", "bee", 3]
CODED = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.2, 0.8]], sj.emissions.Categorical([[0.6, 0.3, 0.1], [0.1, 0.2, 0.7]]))
MODEL = sj.HMM(CODED.initial, CODED.transitions, sj.emissions.Categorical(CODED.emission.probs, WORDS))


@pytest.mark.parametrize("lengths", [[1], [2049], [20] * 300, [7, 4090, 1]])
@pytest.mark.parametrize("missing", [False, True])
def test_they_score_as_their_codes_do(lengths, missing):
    codes = np.random.default_rng(0).integers(3, size=sum(lengths)).astype(float)
    codes[5::3000] = np.nan if missing else 0
    parts = np.split(codes, np.cumsum(lengths)[:-1])
    lists = [[None if np.isnan(code) else WORDS[int(code)] for code in part] for part in parts]
    expected = CODED.log_likelihood(codes, lengths=lengths, by="sequence")
    np.testing.assert_array_equal(MODEL.log_likelihood(lists, by="sequence"), expected)


@pytest.mark.parametrize("stranger", ["wasp", "3", ["a"]])
def test_an_unknown_one_is_placed(stranger):
    lists = [["a"] * 20 for _ in range(300)]
    lists[250][4] = stranger
    with pytest.raises(sj.SojournError, match=r"row 5004 \(step 4 "):
        MODEL.viterbi(lists)
