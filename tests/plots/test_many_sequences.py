"""Many sequences in one picture."""

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

import sojourn as sj
from sojourn.plots._style import state_colours

from kit.members import EVEN, LEVELS, STICKY

MODEL = sj.Mixture(EVEN, [sj.HMM(EVEN, moves, LEVELS) for moves in (STICKY, [[0.1, 0.9], [0.9, 0.1]])])
YS = [np.array(y, float) for y in ([0, 6, 0, 6], [6, 6, 6], [6, 0, 6, 0], [0, 0, 0, 0])]


def test_the_lines_are_sorted_by_cluster():
    ax = sj.plots.sequences(MODEL, YS, ax=Figure().subplots())
    palette = np.array([to_rgba(colour) for colour in [*state_colours(MODEL), "white"]])
    assert (ax.images[0].get_array() == palette[[[0, 0, 0, 0], [1, 1, 1, 4], [2, 3, 2, 3], [3, 2, 3, 2]]]).all()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["cluster 0", "cluster 1"]


def test_the_share_of_each_state_in_a_cluster():
    ax = sj.plots.occupation(MODEL, YS, cluster=0, ax=Figure().subplots())
    lowest = ax.collections[-1].get_paths()[0]
    # One of the two sequences is in state 0 until the other ends.
    assert lowest.contains_points([(0, 0.45), (0, 0.55), (3, 0.95)]).tolist() == [True, False, True]
