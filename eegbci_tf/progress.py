"""Progress bars, on standard error."""

import sys

from tqdm import tqdm


def progress_bar(total: int, description: str, unit: str, *, show: bool = True, scaled: bool = False) -> tqdm:
    """A bar that is redrawn often for a person, and seldom for a log file."""
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    return tqdm(
        total=total,
        desc=description,
        unit=unit,
        unit_scale=scaled,
        disable=not show,
        mininterval=0.2 if watched else 30,
        maxinterval=10 if watched else 60,
        dynamic_ncols=True,
    )
