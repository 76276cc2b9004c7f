"""Messages keep their fields, so that each face words them in its own terms and touches nothing else."""

import copy
import pickle

import pytest

import sojourn as sj
from sojourn._cli.wording import in_flags
from sojourn._core.labels import renamed
from sojourn._core.messages import argument, state_at, text_of


def test_fields_are_worded_and_the_users_own_words_are_not():
    message = "The column 'order=2 in state 0' breaks state " + state_at(1) + ". Try " + argument("order", 3) + "."
    assert message == "The column 'order=2 in state 0' breaks state 1. Try order=3."
    assert in_flags(renamed(message, ["a", "b"])) == "The column 'order=2 in state 0' breaks state b. Try --order 3."


@pytest.mark.parametrize("again", [copy.deepcopy, lambda error: pickle.loads(pickle.dumps(error))])
def test_an_error_keeps_its_fields_between_processes(again):
    with pytest.raises(sj.SojournError) as caught:
        sj.fit([1.0, 2.0], 1, max_iter=-1)
    assert str(again(caught.value)).startswith("max_iter is -1")
    assert in_flags(text_of(again(caught.value))).startswith("--max-iter is -1")
