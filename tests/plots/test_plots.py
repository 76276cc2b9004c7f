import io

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import sojourn as sj
from sojourn._data.inputs import Inputs
from sojourn.plots._series import extremes
from sojourn.plots._strip import Strip
from sojourn.plots._style import colours
from sojourn.plots._subject import subject_of

MODEL = sj.HMM([0.5, 0.5], [[0.95, 0.05], [0.1, 0.9]], sj.emissions.Gaussian([0, 4], [1, 1]))
Y = MODEL.sample(300, seed=0).observations


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def fit():
    return sj.fit(Y, range(1, 4), model="hmm", starts=2)


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label)


@pytest.mark.parametrize("name", sorted(set(sj.plots.__all__) - {"report", "effect", "estimate", "prevalence"}))
def test_each_plot_draws_on_the_given_axes_or_on_new_ones(name, fit, ax):
    import matplotlib.pyplot as plt

    plt.close("all")  # those of other tests
    plot = getattr(sj.plots, name)
    assert plot(fit, ax=ax) is ax
    assert ax.has_data()
    assert not plt.get_fignums()
    ax.figure.savefig(io.BytesIO(), dpi=30)
    own = plot(fit)
    assert plt.get_fignums() == [own.figure.number]
    plt.close(own.figure)


def test_each_row_has_the_colour_of_its_decoded_state(ax):
    y = np.where(np.arange(300) % 50 == 7, np.nan, Y)
    sj.plots.regimes(MODEL, y, ax=ax)
    drawn = {}
    for own in ax.lines:
        for x, value in own.get_xydata():
            if x % 1 == 0 and not np.isnan(value):
                drawn[int(x)] = (value, colours(2).index(to_hex(own.get_color())))
    states = MODEL.viterbi(y).states
    assert drawn == {t: (y[t], states[t]) for t in np.flatnonzero(~np.isnan(y))}


def test_no_line_joins_two_sequences(ax):
    sj.plots.regimes(MODEL, [np.zeros(200), np.ones(200)], ax=ax)
    assert set(np.concatenate([own.get_ydata()[~np.isnan(own.get_ydata())] for own in ax.lines])) == {0, 1}


@pytest.mark.parametrize("span", [(0, None), (150_000, 170_001), (299_000, None)])
def test_pixel_columns_keep_the_extremes_and_average_the_probabilities(span):
    y, lengths = MODEL.sample(300_000, seed=1).observations, [100_000, 200_000]
    strip = Strip(subject_of(MODEL, Inputs(y, lengths)), *span)
    probs, states = MODEL.smooth(y, lengths=lengths).probs, MODEL.viterbi(y, lengths=lengths).states
    expected = np.add.reduceat(probs[strip.span], strip.edges[:-1]) / np.diff(strip.edges)[:, None]
    np.testing.assert_allclose(strip.probs, expected, atol=1e-9)
    low, high = extremes(strip, strip.values(0), strip.states, 2)
    for state in range(2):
        own = y[strip.span][states[strip.span] == state]
        assert (np.nanmin(low[:, state]), np.nanmax(high[:, state])) == (own.min(), own.max())


def test_one_outlier_among_many_rows_is_drawn(ax):
    y = MODEL.sample(100_000, seed=2).observations
    y[54_321] = 30
    sj.plots.regimes(MODEL, y, ax=ax)
    assert max(stroke[:, 1].max() for stroke in ax.collections[-1].get_segments()) == 30
    assert ax.get_ylim()[1] > 30


@pytest.mark.parametrize(
    "index", [pd.date_range("2020-01-01", periods=300, tz="Asia/Tokyo"), pd.period_range("2020-01-01", periods=300)]
)
def test_a_pandas_index_is_the_time_axis(index, ax):
    sj.plots.regimes(MODEL, pd.Series(Y, index.rename("day"), name="sales"), ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("day", "sales")
    assert ax.get_xlim() == pytest.approx(dates.date2num(np.datetime64("2020-01-01")) + np.array([-0.5, 299.5]))


def test_an_index_that_is_not_in_order_gives_way_to_steps(ax):
    assert sj.plots.regimes(MODEL, pd.Series(Y, np.arange(300) % 7), ax=ax).get_xlabel() == "step"


def test_the_forecast_is_that_of_the_model(ax):
    sj.plots.forecast(MODEL, Y, lengths=[100, 200], steps=12, ax=ax)
    expected = MODEL.forecast(Y[100:], 12)
    np.testing.assert_allclose(line(ax, "mean").get_xydata().T, [np.arange(200, 212), expected.mean])
    band = next(c for c in ax.collections if c.get_label() == "90% range").get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose(np.unique(band), np.unique(expected.quantile([0.05, 0.95])))


def test_the_law_of_stays_is_geometric_in_an_hmm(ax):
    lengths, survival = line(sj.plots.stays(MODEL, Y, state=1, ax=ax), "model").get_xydata().T
    np.testing.assert_allclose(survival, 0.9 ** (lengths - 1))


def test_the_diagram_needs_no_data_and_states_each_chance(ax):
    texts = [text.get_text() for text in sj.plots.transitions(MODEL, ax=ax).texts]
    assert {"5.0%", "10%", "lasts 20 steps\nstays 95%", "lasts 10 steps\nstays 90%"} <= set(texts)


def test_the_estimate_is_the_smoothed_mean(ax):
    chain = sj.SwitchingChain(MODEL, [[0.5], [0.8]], [0, 1], [0, 0], noise=[1, 1])
    drawn = chain.sample(200, seed=0)
    sj.plots.estimate(chain, drawn.observations, target=drawn.hidden, ax=ax)
    np.testing.assert_allclose(line(ax, "estimate").get_ydata()[::2], chain.smooth(drawn.observations).mean)
    np.testing.assert_allclose(line(ax, "measured").get_ydata()[::2], drawn.hidden)


def test_names_are_not_read_as_mathematics_or_hidden(ax):
    sj.plots.regimes(MODEL._replace(names=["_low", r"$\oops$"]), pd.Series(Y, name="$x^$"), ax=ax)
    ax.figure.savefig(io.BytesIO(), dpi=30)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_low", r"\$\oops\$"]


@pytest.mark.parametrize("n", [1, 8, 9, 100])
def test_every_state_has_a_colour_of_its_own(n):
    assert len(set(colours(n))) == n


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit, ax: sj.plots.regimes(MODEL, ax=ax), "holds no data"),
        (lambda fit, ax: sj.plots.regimes(Y, ax=ax), "must be a fit or a model"),
        (lambda fit, ax: sj.plots.regimes(fit, column="x", ax=ax), "one of value"),
        (lambda fit, ax: sj.plots.regimes(fit, sequence=1, ax=ax), "sequence"),
        (lambda fit, ax: sj.plots.regimes(fit, lengths=[300], ax=ax), "Give y too"),
        (lambda fit, ax: sj.plots.regimes(fit, ax=ax.figure), "ax must be"),
        (lambda fit, ax: sj.plots.stays(fit, state=2, ax=ax), "state"),
        (lambda fit, ax: sj.plots.estimate(fit, ax=ax), "Only a SwitchingChain"),
        (lambda fit, ax: sj.plots.convergence(MODEL, ax=ax), "Only a fit"),
        (lambda fit, ax: sj.plots.selection(MODEL, ax=ax), "No models were compared"),
    ],
)
def test_bad_input_says_how_to_mend_it(call, message, fit, ax):
    with pytest.raises(sj.SojournError, match=message):
        call(fit, ax)
