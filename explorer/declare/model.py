"""A function from inputs to a dict of outputs, with what is known about each."""

import copy
import functools
import inspect
import sys
from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType, MethodType
from typing import Any, overload

import numpy as np

from explorer.declare.validity import check_range
from explorer.declare.variables import Choice, Variable, Vector
from explorer.errors import ExplorerError, unknown, whole_number
from explorer.units.conversion import is_amount, is_number, is_quantity, to_unit
from explorer.words import quoted

Function = Callable[..., Any]
# Draws one design, a dict of its inputs and outputs, on an empty matplotlib figure.
Drawing = Callable[[Any, Mapping[str, Any]], None]


class Model:
    """A user's or a built-in model. Made by `model`, and callable like its function."""

    # For an input that follows others unless it is given: its value, from the inputs by name.
    follows: Mapping[str, Callable[[Mapping[str, Any]], float]] = MappingProxyType({})

    def __init__(
        self,
        function: Function,
        *,
        name: str | None = None,
        units: Mapping[str, str] | None = None,
        vectorized: bool = False,
        broadcast: bool = False,
        descriptions: Mapping[str, str] | None = None,
        valid: Mapping[str, Variable] | None = None,
        outputs: Iterable[str] | None = None,
        figure: Drawing | None = None,
        axes: Mapping[str, str] | None = None,
        curves: Function | None = None,
        retries: int = 0,
    ) -> None:
        if not callable(function):
            raise ExplorerError(f"a model is a function that returns a dict, not {function!r}")
        functools.update_wrapper(self, function, updated=())
        self.function = function
        inner = function.func if isinstance(function, functools.partial) else function
        self.name: str = name or getattr(inner, "__name__", type(inner).__name__).strip("<>")
        self.vectorized = vectorized or broadcast
        self.broadcast = broadcast
        self.figure = figure
        self._curves = curves
        self.retries = whole_number("retries", retries, least=0)
        # What every result made from this model must say, such as that it is a surrogate.
        self.notes: tuple[str, ...] = inner.notes if isinstance(inner, Model) else ()
        # For a model from a table: each input's least and greatest value in it.
        self.table_ranges: Mapping[str, tuple[Any, Any]] = getattr(inner, "table_ranges", {})
        self.outputs = None if outputs is None else tuple(outputs)
        self.units: Mapping[str, str] = _frozen("units", units, str)
        if units is None and isinstance(inner, Model):
            self.units = inner.units
        self.descriptions = _frozen("descriptions", descriptions, str)
        self.axes: Mapping[str, str] = _frozen("axes", axes, str)
        if axes is None and isinstance(inner, Model):
            self.axes = inner.axes
        self.valid: Mapping[str, Variable] = _frozen("valid", valid, Variable)
        self._read_signature()
        for each in self.valid:
            self.check_input(each)
        for output, abscissa in self.axes.items():
            if abscissa in self.axes:
                raise ExplorerError(f"axes[{output!r}] is {abscissa!r}, which has an axis itself")
            for each in (output, abscissa):
                if self.outputs is not None and each not in (*self.outputs, *self.inputs):
                    raise unknown("output in axes", each, self.outputs)

    def _read_signature(self) -> None:
        try:
            parameters = inspect.signature(self.function).parameters.values()
        except (TypeError, ValueError):
            raise ExplorerError(f"cannot read the arguments of {self.name!r}") from None
        if any(p.kind is p.POSITIONAL_ONLY for p in parameters):
            raise ExplorerError(f"the arguments of {self.name!r} must be callable by name")
        named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        self.inputs = tuple(p.name for p in named)
        self.defaults = MappingProxyType(
            {p.name: p.default for p in named if p.default is not p.empty}
        )
        self.takes_any_input = any(p.kind is p.VAR_KEYWORD for p in parameters)

    def __get__(self, instance: Any, owner: Any = None) -> "Model":
        """A decorated method is bound like any other."""
        if instance is None or self.inputs[:1] != ("self",):
            return self
        bound = copy.copy(self)
        vars(bound).update(
            dict.fromkeys(("function", "__wrapped__"), MethodType(self.function, instance))
        )
        bound._read_signature()
        return bound

    def check_input(self, name: object) -> None:
        if name in self.inputs or (self.takes_any_input and isinstance(name, str)):
            return
        if self.outputs and name in self.outputs:
            raise ExplorerError(f"{name!r} is an output of {self.name}, not an input")
        raise unknown("input", name, self.inputs)

    def takes_numbers(self, name: str) -> bool:
        """Whether a text given for this input must be an amount, and cannot be a label."""
        if name in self.valid:
            valid = self.valid[name]
            return not isinstance(valid, Choice) or valid.numeric
        if isinstance(self.defaults.get(name), str):
            return False
        return bool(self.units.get(name)) or is_number(self.defaults.get(name))

    def plain(self, name: str, value: Any) -> Any:
        """A value for an input, with any unit converted away."""
        if is_quantity(value) or (isinstance(value, str) and self.takes_numbers(name)):
            return to_unit(value, self.units.get(name), name)
        if type(value) in (list, tuple) and any(is_amount(each) for each in value):
            return [self.plain(name, each) for each in value]
        return value

    def check_ranges(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            # None stands for "not given" where it is the default.
            if name in self.valid and not (value is None and self.defaults.get(name, 0) is None):
                check_range(name, self.valid[name], value, self.units.get(name))

    def __call__(self, *args: Any, **inputs: Any) -> Any:
        given = self._checked(args, inputs)
        return self._broadcast_call(given) if self.broadcast else self.function(**given)

    def curves(self, **inputs: Any) -> Any:
        """The curves of one design, such as a deflection along a plate.

        Parameters
        ----------
        **inputs
            The design, as for a call of the model. What is left out takes its default.

        Returns
        -------
        xarray.Dataset
            The curves, each with its unit in ``attrs["units"]``.
        """
        if self._curves is None:
            raise ExplorerError(f"{self.name} has no curves; the built-in models do")
        given = self._checked((), inputs)
        for name, value in given.items():
            if np.ndim(value) > isinstance(self.valid.get(name), Vector):
                raise ExplorerError(f"curves are of one design, and {name!r} has several values")
        return self._curves(**{**self.defaults, **given})

    def _checked(self, args: tuple[Any, ...], inputs: dict[str, Any]) -> dict[str, Any]:
        """The arguments of a direct call by name, in the model's units and within its ranges."""
        if len(args) > len(self.inputs) or inputs.keys() & self.inputs[: len(args)]:
            raise ExplorerError(f"{self.name} got too many inputs, or one of them twice")
        given = dict(zip(self.inputs, args, strict=False)) | inputs
        for name in given:
            self.check_input(name)
        if missing := [n for n in self.inputs if n not in given and n not in self.defaults]:
            raise ExplorerError(f"{self.name} needs a value for {quoted(missing)}")
        given = {name: self.plain(name, value) for name, value in given.items()}
        self.check_ranges(given)
        return given

    def _broadcast_call(self, given: dict[str, Any]) -> dict[str, Any]:
        shapes = {}
        for name, value in given.items():
            if value is None or isinstance(value, str):
                continue
            array = given[name] = np.asarray(value)
            if array.dtype.kind in "UO":
                raise ExplorerError(f"{name!r} takes one label for each call of {self.name}")
            is_vector = isinstance(self.valid.get(name), Vector)
            if is_vector:
                array = given[name] = np.atleast_1d(array)
            shapes[name] = array.shape[:-1] if is_vector else array.shape
            if array.dtype.kind in "iuf":
                # Powers of integers overflow silently, and float32 loses the small differences.
                given[name] = array.astype(float, copy=False)
        try:
            shape = np.broadcast_shapes(*shapes.values())
        except ValueError:
            raise ExplorerError(f"the inputs' shapes do not broadcast: {shapes}") from None
        outputs = self.function(**given)
        return {name: _shaped(value, shape) for name, value in outputs.items()}

    def __getstate__(self) -> dict[str, Any]:
        return {k: dict(v) if isinstance(v, MappingProxyType) else v for k, v in vars(self).items()}

    def __reduce_ex__(self, protocol: Any) -> Any:
        # A built-in model is found by its name, wherever explorer is installed.
        return self.name if self.built_in else super().__reduce_ex__(protocol)

    @property
    def built_in(self) -> bool:
        module = sys.modules.get(f"explorer.models.{self.name}")
        return getattr(module, self.name, None) is self

    def __repr__(self) -> str:
        return f"<model {self.name}({', '.join(self.inputs)})>"


def _shaped(value: Any, shape: tuple[int, ...]) -> Any:
    if np.ndim(value) > len(shape):  # an array output
        return np.broadcast_to(value, (*shape, np.shape(value)[-1])).copy()
    if not shape:
        return float(value)
    return value if np.shape(value) == shape else np.full(shape, value)


def _frozen(option: str, mapping: Mapping[str, Any] | None, kind: Any) -> Mapping[str, Any]:
    if not isinstance(mapping, Mapping | None):
        raise ExplorerError(f"{option} must be a dict by name, not {mapping!r}")
    for name, value in (mapping or {}).items():
        if not isinstance(value, kind):
            raise ExplorerError(f"{option}[{name!r}] cannot be {value!r}")
    return MappingProxyType(dict(mapping or {}))


@overload
def model(function: Function, /, **options: Any) -> Model: ...
@overload
def model(**options: Any) -> Callable[[Function], Model]: ...
def model(
    function: Function | None = None, /, **options: Any
) -> Model | Callable[[Function], Model]:
    """Make a model of a function whose arguments are the inputs and which returns a dict.

    Parameters
    ----------
    function : callable
        Returns a dict of outputs. Each is a number, or a one-dimensional array. Leave it out to
        use `model(...)` as a decorator.
    **options
        Any of those below.

    Other Parameters
    ----------------
    units : dict
        The unit of each input and output, by name; `""` for a pure number.
    vectorized : bool
        The function takes a batch of designs: arrays of shape (n,), and (n, k) for a vector.
    broadcast : bool
        It is vectorised, and also takes a plain number for an input that is the same for all
        designs, which is faster.
    name : str
        Defaults to the function's.
    descriptions : dict
        A few words on each input and output, by name. Reports use them.
    valid : dict
        A `Real`, `Integer`, `Choice` or `Vector` for an input. Values outside it are refused.
    outputs : list of str
        All the outputs' names, so that a misspelt one is found before any run.
    axes : dict
        For an array output, the output that is its abscissa: `{"stress": "position"}`.
    retries : int
        How many more times a design that fails is tried.
    figure : callable
        `figure(fig, design)` draws a design, a dict of its inputs and outputs, on an empty
        matplotlib figure.
    curves : callable
        From one design's inputs, by name, to the `xarray.Dataset` that `model.curves` returns.
    """
    known = [name for name in inspect.signature(Model).parameters if name != "function"]
    for option in options.keys() - known:
        raise unknown("option", option, known)
    if function is None:
        return functools.partial(Model, **options)
    return Model(function, **options)
