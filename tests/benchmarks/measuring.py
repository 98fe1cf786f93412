"""What the benchmarks share: a stopwatch, the peer, and tables."""

import json
import statistics
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import click
import numpy as np

PEER = Path(__file__).with_name("brian2_network.py")


def median_times(*jobs, repeats=9):
    """Each job's median time (s). They take turns, so that a busy spell slows all of them alike."""
    times = [[] for _ in jobs]
    for _ in range(repeats):
        for job, own in zip(jobs, times, strict=True):
            start = time.perf_counter()
            job()
            own.append(time.perf_counter() - start)
    return [statistics.median(own) for own in times]


def peer_options(command):
    existing = click.Path(exists=True, dir_okay=False)
    python = click.option(
        "--python", default=sys.executable, type=existing, help="A Python that has the peers."
    )
    peer = click.option("--peer", default=PEER, type=existing, help="Another script of the paper's network.")
    return python(peer(command))


def peer_result(python, peer, job=None):
    """The JSON that a script prints last, given a job as JSON."""
    run = subprocess.run([python, peer], input=json.dumps(job), capture_output=True, text=True, check=False)
    if run.returncode:
        raise click.ClickException(f"the peer failed; give --python one that has it\n{run.stderr[-500:]}")
    return json.loads(run.stdout.splitlines()[-1])


def peer_answer(python, script, job):
    """The time (s) and the answer of a script in this folder."""
    seconds, answer = peer_result(python, PEER.with_name(script), job)
    return seconds, np.array(answer)


def brian2_unit(python, peer):
    """Brian2's run time (s) for one second of the paper's network, without its compilation."""
    unit = peer_result(python, peer)["seconds_per_second"]
    print(f"One unit is {unit:.3f} s.")
    return unit


def share_of_brian2(simulate, brian2, seconds, repeats):
    """Print the simulator's times beside Brian2's, and return the share that a call for so long takes."""
    calls = (partial(simulate, 1000 * each, seed=0) for each in (1, seconds))
    short, long = median_times(*calls, repeats=repeats)
    times = {
        "Brian2's time loop": brian2["seconds_per_second"],
        "our time loop": (long - short) / (seconds - 1),
        f"a whole call for {seconds} s, with wiring and warm-up": long / seconds,
        "a whole call for 1 s": short,
    }
    rows = [(name, time, time / brian2["seconds_per_second"]) for name, time in times.items()]
    print_table(["what", "seconds for each simulated one", "share of Brian2's"], rows)
    return rows[2][2]


def print_table(headings, rows):
    """In Markdown, each row as it arrives. Numbers get three digits."""
    print("\n| " + " | ".join(headings) + " |\n" + "|---" * len(headings) + "|")
    for row in rows:
        cells = (f"{each:.3g}" if isinstance(each, float) else str(each) for each in row)
        print("| " + " | ".join(cells) + " |", flush=True)
