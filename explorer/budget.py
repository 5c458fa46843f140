"""A budget of the model's calls, and the shares of it that the steps of an analysis get."""

from collections.abc import Callable
from dataclasses import dataclass, replace

UNLIMITED = 10**18


class BudgetSpent(BaseException):
    """The next step does not fit. Not an Exception, so that no library swallows it."""


@dataclass(frozen=True)
class Budget:
    """So many `calls`, from the moment at which `meter` read `start`.

    A budget only reads its meter, so a share and the whole both fall as calls are made. Analyses
    ask for points, each of which takes `cost` calls: one for each load case, say.
    """

    meter: Callable[[], int]
    start: int
    calls: int
    cost: int = 1

    @property
    def used(self) -> int:
        return self.meter() - self.start

    @property
    def left(self) -> int:
        """How many more points fit."""
        return max(self.calls - self.used, 0) // self.cost

    def share(self, points: float) -> "Budget":
        """The part of this budget that ends after so many more points."""
        return replace(self, calls=min(self.calls, self.used + int(max(points, 0)) * self.cost))

    def require(self, points: int) -> None:
        if points > self.left:
            raise BudgetSpent
