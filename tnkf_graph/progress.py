"""The progress bar, which only a terminal or a notebook gets."""

import sys
from typing import Any

from tqdm import tqdm


class Bar:
    def __init__(self) -> None:
        self._bar: Any = None
        self._stage = ""

    def show(self, stage: str, done: int, total: int | None) -> None:
        if sys.stderr is None or not (sys.stderr.isatty() or "ipykernel" in sys.modules):
            return
        if stage != self._stage:
            self.close()
            unit = " candidates" if stage == "tuning" else " samples"
            self._bar = tqdm(desc=stage, total=total, unit=unit, leave=False, dynamic_ncols=True)
            self._stage = stage
        self._bar.total = total
        self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar, self._stage = None, ""
