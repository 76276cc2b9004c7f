"""Lists of words are read in bulk, a block at a time."""

import numpy as np
import pytest

import sojourn as sj
from sojourn._data.alphabet import _Alphabet

WORDS = ["a", "bee", 3]
CODED = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.2, 0.8]], sj.emissions.Categorical([[0.6, 0.3, 0.1], [0.1, 0.2, 0.7]]))
MODEL = sj.HMM(CODED.initial, CODED.transitions, sj.emissions.Categorical(CODED.emission.probs, WORDS))


@pytest.mark.parametrize("lengths", [[1], [2049], [20] * 300, [7, 4090, 1], [4096, 4097]])
@pytest.mark.parametrize("missing", [False, True])
def test_they_score_as_their_codes_do(lengths, missing):
    codes = np.random.default_rng(0).integers(3, size=sum(lengths)).astype(float)
    codes[5::3000] = np.nan if missing else 0
    parts = np.split(codes, np.cumsum(lengths)[:-1])
    lists = [[None if np.isnan(code) else WORDS[int(code)] for code in part] for part in parts]
    expected = CODED.log_likelihood(codes, lengths=lengths, by="sequence")
    np.testing.assert_array_equal(MODEL.log_likelihood(lists, by="sequence"), expected)


@pytest.mark.parametrize("stranger", ["wasp", "3", ["a"], "", "be", "a\0", "a\0bee", "bee" * 20])
def test_an_unknown_one_is_placed(stranger):
    lists = [["a"] * 20 for _ in range(300)]
    lists[250][4] = stranger
    with pytest.raises(sj.SojournError, match=r"row 5004 \(step 4 "):
        MODEL.viterbi(lists)


def awkward_words(rng):
    """Of every length around the trie's edges, many the start of another, and some beyond ASCII."""
    stems = ["".join(rng.choice(list("ab"), 50)) for _ in range(30)] + ["é" * 50, "雨" * 50, "a\ud800🌧" * 17]
    return list(dict.fromkeys(stem[:size] for stem in stems for size in range(51)))


@pytest.mark.parametrize("kind", [list, np.array, lambda words: np.array(words, object)])
@pytest.mark.parametrize("others", [[], ["a\0b", 7, 2.5]])
def test_many_words_get_the_codes_that_a_dict_gives(kind, others, monkeypatch):
    rng = np.random.default_rng(0)
    words = awkward_words(rng)
    symbols = [*others, *words]
    family = sj.emissions.Categorical(rng.dirichlet(np.ones(len(symbols)), 2), symbols)
    drawn = [words[k] for k in rng.integers(len(words), size=20_000)]
    if others:
        drawn[9_000] = others[0]
    else:
        # It would answer for a trie that found nothing.
        monkeypatch.delattr(_Alphabet, "_by_dict")
    positions = {symbol: k for k, symbol in enumerate(symbols)}
    expected = np.log(family.probs).T[[positions[word] for word in drawn]]
    np.testing.assert_array_equal(family.log_density(kind(drawn)), expected)


def test_no_part_of_a_known_word_passes_for_it():
    words = awkward_words(np.random.default_rng(1))
    known = [word for word in words if len(word) in (33, 50)]
    model = sj.HMM([1], [[1]], sj.emissions.Categorical(np.full((1, len(known)), 1 / len(known)), known))
    for word in known[::9]:
        for stranger in (word[:16], word[:32], word[16:], word[:-1], word + "a"):
            with pytest.raises(sj.SojournError, match="at row 5000"):
                model.log_likelihood([word] * 5000 + [stranger])


def test_words_are_refused_by_an_alphabet_of_numbers():
    with pytest.raises(sj.SojournError, match="'1' at row 0"):
        CODED.log_likelihood(["1"] * 5000)


def test_a_word_may_have_its_own_idea_of_equality():
    class Caseless(str):
        def __eq__(self, other):
            return self.lower() == other

        def __hash__(self):
            return hash(self.lower())

    assert MODEL.log_likelihood([Caseless("BEE")] * 5000) == MODEL.log_likelihood(["bee"] * 5000)
