"""Time calls against each other, and print the results."""

import os
import time
from contextlib import contextmanager


def laps(*calls, rounds):
    """The times of each call, in seconds. They take turns, so that noise falls on all alike."""
    for call in calls:
        call()
    times = [[] for _ in calls]
    for _ in range(rounds):
        for call, taken in zip(calls, times, strict=True):
            began = time.perf_counter()
            call()
            taken.append(time.perf_counter() - began)
    return times


def race(*calls, rounds=7):
    """The least time of each call."""
    return list(map(min, laps(*calls, rounds=rounds)))


@contextmanager
def cores(count):
    """Run every thread of this process, whichever library owns it, on `count` cores."""

    def pin(allowed):
        for thread in os.listdir("/proc/self/task"):
            os.sched_setaffinity(int(thread), allowed)

    if not hasattr(os, "sched_setaffinity"):
        raise SystemExit("The benchmarks need Linux, to hold the peers to one core.")
    before = os.sched_getaffinity(0)
    pin(sorted(before)[:count])
    try:
        yield
    finally:
        pin(before)


def table(title, headings, rows):
    """Print a Markdown table, a row as soon as it is measured."""
    print(f"\n### {title}\n\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
