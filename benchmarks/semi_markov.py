"""Semi-Markov models on one core, in units of hmmlearn's plain HMM iteration."""

from benchmarks import peers, problems
from benchmarks.timing import cores, race, table


def measure(n, ages, size):
    model = problems.semi_markov(n, ages)
    y = problems.data(model, size)
    own, plain = peers.ours(model, y), peers.hmmlearn(problems.gaussian(n), y)
    with cores(1):
        learn, peer, decode = race(own.learn, plain.learn, own.decode)
    per_step = (f"{seconds / peers.STEPS / size * 1e9:,.0f}" for seconds in (learn, peer))
    return [f"N={n}, D={ages}", f"{size:,}", *per_step, f"{learn / peer:.2f}", f"{decode * peers.STEPS / learn:.2f}"]


def run():
    headings = ["case", "steps", "HSMM", "hmmlearn's HMM", "HSMM over HMM", "Viterbi over EM"]
    cases = [(3, 100, 100_000), (8, 500, 20_000)]
    table("Semi-Markov, one core: ns a step of an EM iteration", headings, (measure(*case) for case in cases))
