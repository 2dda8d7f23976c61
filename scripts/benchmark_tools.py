"""What the benchmark's suites share."""

import os
import platform
import re
import resource
import sys
from pathlib import Path


def processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    match = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return f"{match[1] if match else platform.processor()}, {os.cpu_count()} cores"


def peak_bytes() -> int:
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def print_targets(*rows: tuple[str, str, str, bool]) -> bool:
    """Print `(measure, measured, target, met)` rows as a table. Returns whether all are met."""
    print("\n| Measure | Measured | Target | Met |\n|---|--:|--:|---|")
    for *texts, met in rows:
        print(f"| {' | '.join(texts)} | {'yes' if met else 'NO'} |")
    return all(met for *_, met in rows)
