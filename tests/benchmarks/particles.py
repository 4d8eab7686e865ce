"""`simulate` beside Smoldyn, beside itself on one worker, and beside itself on a larger synapse.

Every `ratio` but the last says how many times faster ours is. The last is a ratio of costs.
"""

import dataclasses
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import synapse

TIMES = np.arange(100, 1000, 10)
SCENARIOS = {"S0": (2000, 1000), "S1": (400, 170), "S2": (2000, 1000)}  # runs, and target
SMOLDYN_RUNS = 3
# Smoldyn's wheel imports only on Python 3.10, so it gets an environment of its own.
SMOLDYN = ["uv", "run", "--no-project", "--python", "3.10", "--with", "smoldyn==2.76", "python"]


def timed(clock, s, runs, workers):
    """Seconds per run to 1 ms, with the layout and the statistics, and the occupied counts."""
    start = clock()
    result = synapse.simulate(s, [*TIMES, 1000], runs=runs, seed=1, workers=workers)
    return (clock() - start) / runs, result.occupied.samples[:, :-1]


def in_turn(first, second, repeats):
    """Alternate two measurements, so that a busy spell slows both, and take median times."""
    pairs = [(first(), second()) for _ in range(repeats)]
    sides = zip(*pairs, strict=True)
    return [(statistics.median(t for t, _ in side), [x for _, x in side]) for side in sides]


def smoldyn(s, seeds):
    """CPU seconds of one run, without set-up, and its occupied counts."""
    script = Path(__file__).with_name("smoldyn_run.py")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "result.json")
        arguments = [script, json.dumps(dataclasses.asdict(s)), str(next(seeds)), path]
        subprocess.run([*SMOLDYN, *arguments], check=True, capture_output=True, cwd=folder)
        result = json.loads(path.read_text())
    occupied = dict(result["occupied"])
    return result["seconds"], [occupied[t] for t in TIMES]


def offset(samples, s):
    """How far O, averaged over times and runs, lies from the mean field, ± a standard error."""
    runs = np.mean(samples, axis=1) / synapse.mean_field(s, TIMES).occupied.mean() - 1
    return f"{runs.mean():+.2%} ± {runs.std(ddof=1) / np.sqrt(len(runs)):.2%}"


def row(work, beside, ours, theirs, ratio, target, accuracy):
    times = {"ours_seconds": ours, "theirs_seconds": theirs, "ratio": ratio}
    return {"work": work, "beside": beside, **times, "target": target, "accuracy": accuracy}


def beside_smoldyn(name):
    s, (runs, target), seeds = getattr(synapse, name), SCENARIOS[name], iter(range(1, 100))
    (ours, samples), (theirs, counts) = in_turn(
        lambda: timed(time.process_time, s, runs, 1), lambda: smoldyn(s, seeds), SMOLDYN_RUNS
    )
    accuracy = f"mean O from the mean field: {offset(samples[0], s)}, Smoldyn {offset(counts, s)}"
    work = f"simulate {name}, CPU time per run"
    return row(work, "Smoldyn at dt = 0.1 µs", ours, theirs, theirs / ours, target, accuracy)


def two_workers():
    (two, shared), (one, alone) = in_turn(
        lambda: timed(time.perf_counter, synapse.S1, 500, 2),
        lambda: timed(time.perf_counter, synapse.S1, 500, 1),
        3,
    )
    accuracy = "identical samples" if np.array_equal(shared, alone) else "SAMPLES DIFFER"
    return row("simulate S1, two workers", "one worker", two, one, one / two, 1.6, accuracy)


def ten_times():
    s = synapse.S1
    large = s.replace(molecules=10_000, receptors=6000, face_width=s.face_width * 10**0.5)
    (ours, samples), (theirs, _) = in_turn(
        lambda: timed(time.process_time, large, 80, 1),
        lambda: timed(time.process_time, s, 800, 1),
        3,
    )
    # The mean field has no area, so ten times the area is ten copies of S1.
    accuracy = f"mean O / 10 from the mean field of S1: {offset(samples[0] / 10, s)}"
    work = "simulate at ten times the size, cost per run"
    return row(work, "S1", ours, theirs, ours / theirs, 15, accuracy)


def measure():
    """One row for each comparison. Smoldyn's rows are left out, with a note, if it cannot run."""
    synapse.simulate(synapse.S0, 1, runs=1)
    rows = []
    try:
        subprocess.run([*SMOLDYN, "-c", "import smoldyn"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError) as error:
        reason = (getattr(error, "stderr", None) or b"").decode().strip() or error
        print(f"SKIPPED beside Smoldyn, which needs uv and Python 3.10: {reason}", file=sys.stderr)
    else:
        rows = [beside_smoldyn(name) for name in SCENARIOS]
    return [*rows, two_workers(), ten_times()]


if __name__ == "__main__":
    for result in measure():
        print(result)
