"""What an analysis is to the engine: a function from one case's evaluator to arrays."""

from typing import Any, ClassVar

from explorer.engine.case_result import CaseResult
from explorer.engine.evaluate.evaluator import Evaluator


class Analysis:
    """Subclasses are frozen dataclasses of plain settings, checked before any case runs.

    They travel to workers and identify a call in a checkpoint. A resumed run calls the analysis
    again with the stored answers, so it must depend on nothing but its settings and those answers.
    Several cases may run at once in threads.
    """

    kind: ClassVar[str]
    # True if it asks for many small batches, each chosen from the answers to the last.
    iterative: ClassVar[bool] = True
    # True if it writes to this machine's disk, and so cannot move to a worker.
    stays_here: ClassVar[bool] = False

    def __call__(self, evaluator: Evaluator) -> CaseResult:
        raise NotImplementedError

    def settings(self) -> dict[str, Any]:
        """The options as plain data, which the result keeps."""
        return {}
