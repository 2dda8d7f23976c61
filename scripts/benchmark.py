"""Training speed, side by side: the recipes, braindecode's EEGNet and the textbook Keras stack.

`make benchmark` sets up both environments and runs this. It prints Markdown, and exits with 1 if a
target is missed. Run nothing else meanwhile. Linux and macOS only.
"""

import argparse
import json
import os
import platform
import re
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import mean, median

from benchmark_jobs import BATCH_SIZE, JOBS, KERNEL_LENGTH, N_CHANNELS, N_TIMES, N_TRIALS

# (job, the job it is compared with, the least speed-up)
SPEED_TARGETS = [("eegnet", "braindecode", 5), ("eegnet", "textbook", 40), ("nsl-eegnet", "braindecode", 2.5)]
MEMORY_TARGET_GB = 1.5
# An epoch of the textbook stack takes seconds, so it gets few.
TEXTBOOK_EPOCHS = 3


@dataclass(frozen=True)
class Timing:
    """One process. `epoch` is the mean after the first, and `compile` what the first took beyond that."""

    epochs: int
    epoch: float
    compile: float
    whole_job: float
    peak_gb: float
    versions: str


def run_job(name: str, python: str, epochs: int) -> Timing:
    started = time.perf_counter()
    command = [python, str(Path(__file__).with_name("benchmark_jobs.py")), name, str(epochs)]
    process = subprocess.run(command, capture_output=True, text=True, check=False)
    whole_job = time.perf_counter() - started
    if process.returncode:
        sys.exit(f"The job {name} failed:\n{process.stderr}")
    result = json.loads(process.stdout.splitlines()[-1])
    first, *later = result["epoch_seconds"]
    return Timing(epochs, mean(later), first - mean(later), whole_job, result["peak_bytes"] / 1e9, result["versions"])


def processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    match = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return f"{match[1] if match else platform.processor()}, {os.cpu_count()} cores"


def report(timings: dict[str, list[Timing]]) -> bool:
    """Print the tables, with medians over rounds. Returns whether every target that was measured is met."""
    print(f"{N_TRIALS} trials of {N_CHANNELS} x {N_TIMES}, batch {BATCH_SIZE}, kernel {KERNEL_LENGTH}; {processor()}")
    print("; ".join(sorted({rounds[0].versions for rounds in timings.values()})))
    print("\n| Job | Epoch, s | Range | Compile, s | Epochs | Whole job, s | Peak memory, GB |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    epoch = {name: median(timing.epoch for timing in rounds) for name, rounds in timings.items()}
    peak = {name: max(timing.peak_gb for timing in rounds) for name, rounds in timings.items()}
    for name, rounds in timings.items():
        fastest, *_, slowest = sorted([epoch[name], *(timing.epoch for timing in rounds)])
        compile_seconds = median(timing.compile for timing in rounds)
        # Where an epoch varies by more than compiling takes, the difference says nothing.
        compiling = f"{compile_seconds:.1f}" if compile_seconds > epoch[name] else "–"
        print(
            f"| {name} | {epoch[name]:.3f} | {fastest:.3f}–{slowest:.3f} | {compiling} "
            f"| {rounds[0].epochs} | {median(t.whole_job for t in rounds):.1f} | {peak[name]:.2f} |"
        )

    print("\n| Measure | Measured | Target | Met |\n|---|--:|--:|---|")
    verdicts = []
    for name, peer, target in SPEED_TARGETS:
        if peer not in epoch:
            print(f"| {name} against {peer} | not measured | {target}x | |")
            continue
        ratio = epoch[peer] / epoch[name]
        verdicts.append(ratio >= target)
        print(f"| {name} against {peer} | {ratio:.1f}x | {target}x | {'yes' if verdicts[-1] else 'NO'} |")
    largest = max(peak["eegnet"], peak["nsl-eegnet"])
    verdicts.append(largest < MEMORY_TARGET_GB)
    print(
        f"| the recipes' peak memory | {largest:.2f} GB | {MEMORY_TARGET_GB} GB | {'yes' if verdicts[-1] else 'NO'} |"
    )
    return all(verdicts)


def main() -> None:
    default_python = Path(__file__).parents[1] / ".venv-benchmark/bin/python"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--braindecode-python", default=str(default_python), help="a Python that has braindecode")
    parser.add_argument("--epochs", type=int, default=100, help="in each job (default: %(default)s)")
    parser.add_argument("--rounds", type=int, default=3, help="times that each job runs (default: %(default)s)")
    arguments = parser.parse_args()
    if arguments.epochs < 2 or arguments.rounds < 1:
        parser.error("at least 2 epochs and 1 round are needed")

    pythons = dict.fromkeys(JOBS, sys.executable) | {"braindecode": arguments.braindecode_python}
    if not Path(pythons["braindecode"]).exists():
        print(f"Leaving out braindecode: {pythons.pop('braindecode')} is missing. Run make benchmark.", file=sys.stderr)
    timings: dict[str, list[Timing]] = {name: [] for name in pythons}
    # In turns, so that a slow spell of the machine falls on every job alike.
    for round_number in range(1, arguments.rounds + 1):
        for name, python in pythons.items():
            print(f"Round {round_number} of {arguments.rounds}: {name}", file=sys.stderr)
            timings[name].append(run_job(name, python, TEXTBOOK_EPOCHS if name == "textbook" else arguments.epochs))
    sys.exit(0 if report(timings) else 1)


if __name__ == "__main__":
    main()
