"""What each method of sensitivity analysis provides."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.sensitivity.input_space import InputSpace
from explorer.analyses.sensitivity.sampler import OutputSample, Sampler


@dataclass
class Estimate:
    """A method's indices, each of shape (outputs, inputs, ...), or (outputs,) for a flag."""

    sample: OutputSample
    n: int
    indices: dict[str, NDArray]
    notes: list[str] = field(default_factory=list)


class Method:
    """One method, for one case's inputs."""

    # The indices' names and what they are.
    long_names: Mapping[str, str]
    # The share of the designs that may be missing, and what is done about them.
    most_missing: ClassVar[float]
    treatment: ClassVar[str] = ""
    # What noise in an output does to the indices.
    effect_of_noise: ClassVar[str]
    effect_of_jumps: ClassVar[str] = "The indices count that as an effect of the inputs."
    # True if it takes any sample and only the order of the outputs. Then the inputs may depend on
    # each other, through rules or correlation, and an output may be infinite.
    given_data: ClassVar[bool] = False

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

    def n_within(self, designs: int) -> int | None:
        """The n for a budget, which may be less than `least_n`; None if the method finds it."""
        return min(self.default_n, designs // self.designs(1))

    def floats_per_design(self, outputs: int) -> int:
        """The memory that it needs."""
        return 2 * outputs + 4 * self.space.dimension

    def __call__(self, sampler: Sampler, n: int | None, generator: np.random.Generator) -> Estimate:
        raise NotImplementedError
