"""What each method of sensitivity analysis provides."""

from typing import ClassVar

import numpy as np

from explorer.analyses.sensitivity.input_space import InputSpace
from explorer.analyses.sensitivity.sampler import Estimate, Sampler


class Method:
    """One method, for one case's inputs."""

    # The indices' names and what they are.
    long_names: ClassVar[dict[str, str]]
    # The share of the designs that may be missing, and what is done about them.
    most_missing: ClassVar[float]
    treatment: ClassVar[str] = ""
    # What noise in an output does to the indices.
    effect_of_noise: ClassVar[str]
    # True if only the order of an output's values counts, so that they may be infinite.
    uses_ranks: ClassVar[bool] = False

    def __init__(self, space: InputSpace) -> None:
        self.space = space

    @property
    def least_n(self) -> int:
        raise NotImplementedError

    @property
    def default_n(self) -> int:
        raise NotImplementedError

    def designs(self, n: int) -> int:
        """How many evaluations a sample of size `n` takes."""
        raise NotImplementedError

    def floats_per_design(self, outputs: int) -> int:
        """The memory that it needs."""
        return 2 * outputs + 4 * self.space.dimension

    def __call__(self, sampler: Sampler, n: int | None, generator: np.random.Generator) -> Estimate:
        raise NotImplementedError
