"""The options that every analysis takes."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from explorer.engine.store.checkpoint import Checkpoint
from explorer.errors import ExplorerError, whole_number
from explorer.units.conversion import is_number

MOST_WORKERS = 256


@dataclass(frozen=True)
class Options:
    seed: int = 0
    workers: int = 1
    client: Any = None
    checkpoint: Any = None
    timeout: float | None = None
    progress: bool | None = None

    @property
    def time_limit(self) -> float | None:
        """An infinite `timeout` asks for a process of the model's own, but sets no limit."""
        return None if self.timeout is None or self.timeout == math.inf else float(self.timeout)

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", whole_number("seed", self.seed, least=0))
        object.__setattr__(self, "workers", whole_number("workers", self.workers, least=1))
        if self.workers > MOST_WORKERS:
            raise ExplorerError(f"workers is {self.workers}; the limit is {MOST_WORKERS}")
        if self.client is not None and self.workers > 1:
            raise ExplorerError("give either workers or client, not both")
        if self.client is not None and not hasattr(self.client, "scheduler_info"):
            raise ExplorerError(f"client must be a dask.distributed.Client, not {self.client!r}")
        if self.timeout is not None and not (is_number(self.timeout) and self.timeout > 0):
            raise ExplorerError(
                f"timeout must be a number of seconds above 0, not {self.timeout!r}"
            )
        if not isinstance(self.checkpoint, Checkpoint | None):
            try:
                object.__setattr__(
                    self, "checkpoint", Path(self.checkpoint).expanduser().absolute()
                )
            except TypeError:
                raise ExplorerError(f"checkpoint is a folder, not {self.checkpoint!r}") from None
