"""Streams: memory, the cost of one row, and online EM."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import sojourn as sj
from benchmarks import peers, problems
from benchmarks.timing import cores, race, table

ONE_ITERATION = """
import sys, numpy as np, sojourn as sj
sj.load(sys.argv[1]).fit(np.memmap(sys.argv[2], np.float64, "r", shape=int(sys.argv[3])), max_iter=1)
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def peak_memory():
    for name, model in (("HMM, N=4", problems.gaussian(4)), ("HSMM, N=3, D=100", problems.semi_markov(3, 100))):
        with tempfile.TemporaryDirectory() as folder:
            saved, rows = Path(folder, "model.json"), Path(folder, "rows")
            model.save(saved)
            with rows.open("wb") as file:
                for seed in range(100):
                    model.sample(10**6, seed=seed).observations.tofile(file)
            # The first run fills the cache of compiled code.
            commands = ([sys.executable, "-c", ONE_ITERATION, saved, rows, str(10**k)] for k in (6, 7, 8))
            peaks = [int(subprocess.check_output(command)) * 1024 / 1e6 for command in commands]
        yield [name, *(f"{peak:.0f}" for peak in peaks[1:])]


def one_row():
    cases = {
        "HMM, N=4": problems.gaussian(4),
        "HMM, N=16": problems.gaussian(16),
        "HSMM, N=3, D=100": problems.semi_markov(3, 100),
    }
    for name, model in cases.items():
        rows = problems.data(model, 2_000)[:, None]
        stream, twin = sj.stream.Filter(model), peers.hmmlearn_twin(problems.gaussian(model.n_states))
        with cores(1):
            times = race(
                lambda stream=stream, rows=rows: [stream.update(row) for row in rows],
                lambda twin=twin, rows=rows: [twin.score(row[None]) for row in rows],
            )
        yield [name, *(f"{seconds / len(rows) * 1e6:.1f}" for seconds in times)]


def one_pass():
    for name, model in (("HMM, N=16", problems.gaussian(16)), ("HSMM, N=3, D=100", problems.semi_markov(3, 100))):
        y = problems.data(model, 500_000)

        def streamed(model=model, y=y):
            stream = sj.stream.Statistics(model)
            for chunk in np.split(y, 50):
                stream.update(chunk)
            return stream.result()

        np.testing.assert_allclose(streamed().jumps, model.statistics(y).jumps, rtol=1e-9)
        with cores(1):
            stream, batch = race(streamed, lambda model=model, y=y: model.statistics(y))
        yield [name, f"{stream / batch:.2f}"]


def online():
    emission, guess = sj.emissions.Gaussian([1, 3, 6], [0.8, 1, 1.5]), sj.emissions.Gaussian([0, 4, 8], 2)
    initial, jumps = np.ones(3) / 3, (1 - np.eye(3)) / 2

    def markov(stays, emission):
        return sj.HMM(initial, np.eye(3) + (jumps - np.eye(3)) / np.array(stays)[:, None], emission)

    def semi_markov(stays, emission):
        return sj.HSMM(initial, jumps, [sj.durations.NegativeBinomial(stay, 4) for stay in stays], emission)

    for name, make in (("HMM", markov), ("HSMM", semi_markov)):
        y, start = problems.data(make([20, 10, 30], emission), 10**6), make([5, 5, 5], guess)
        stream = sj.stream.OnlineEM(start)
        stream.update(y)
        found, batch = stream.model._describe(), start.fit(y, tol=1e-3).model._describe()
        yield [name, *(f"{np.abs(found[key] / batch[key] - 1).max():.2%}" for key in ("level", "spread", "stay"))]


def run():
    table("Peak memory of an EM iteration on a mapped file, MB", ["model", "10⁷ steps", "10⁸ steps"], peak_memory())
    table("One row, µs", ["model", "`Filter.update`", "hmmlearn's `score`"], one_row())
    table("`stream.Statistics` in chunks of 10,000", ["model", "time over the E-step in memory"], one_pass())
    table("Online EM on 10⁶ steps: the worst gap to batch EM", ["model", "means", "spreads", "stays"], online())
