"""`ex.surrogate`: a quick model, fitted to a table of runs or measurements."""

from collections.abc import Iterable
from typing import Any

from explorer.declare.model import Model
from explorer.result import Result


class SurrogateModel(Model):
    """A model that was fitted to a table. `error` has each output's cross-validated error."""

    error: dict[str, float]


def surrogate(
    table: Any, inputs: str | Iterable[str], outputs: str | Iterable[str] | None = None
) -> SurrogateModel:
    """Make a vectorised model from existing runs or measurements.

    Each output gets a polynomial or a Gaussian process, whichever predicts better the rows that it
    has not seen. The model refuses inputs outside the table's ranges, and every result that is made
    from it says that it is a surrogate.

    Parameters
    ----------
    table : DataFrame, dict of columns, path or Result
        The runs, one in each row. A path names a CSV or xlsx file, or a saved result. Units may
        stand in the headers, as in ``width [mm]``. Failed runs are left out.
    inputs : str or list of str
        The columns that are the model's inputs: numbers or labels. The name ``steps`` stands for
        the columns ``steps_1``, ``steps_2``, ... of a vector.
    outputs : str or list of str, optional
        The columns to predict; a name may stand for an array's columns here too. By default, all
        other columns of numbers.

    Returns
    -------
    Model
        Its dict ``error`` has, for each output, the root mean square error from cross-validation,
        as a share of the output's standard deviation. ``valid`` has the range of each input.

    Examples
    --------
    >>> spans = [100, 140, 200, 260, 300, 380, 420, 500]
    >>> beam = surrogate({"span": spans, "sag": [2e-8 * s**3 for s in spans]}, "span")
    >>> round(beam(span=250)["sag"], 4), beam.error["sag"] < 0.001
    (0.3125, True)
    """
    from explorer.model_from_table.columns import as_source, read_runs
    from explorer.model_from_table.fitted import FittedFunction, notes_on

    source = as_source(table)
    runs, notes = read_runs(source, inputs, outputs)
    record = source._record if isinstance(source, Result) else None
    descriptions, axes = (record.descriptions, record.axes) if record else ({}, {})
    function = FittedFunction(runs)
    model = SurrogateModel(
        function,
        name="surrogate",
        vectorized=True,
        units=runs.units,
        descriptions={name: text for name, text in descriptions.items() if name in runs.columns},
        valid=function.valid,
        outputs=runs.outputs,
        axes={a: b for a, b in axes.items() if a in runs.outputs and b in runs.outputs},
    )
    model.error = dict(function.error)
    model.notes = (*notes_on(runs, function), *notes)
    model.table_ranges = {
        name: (values.min(axis=0), values.max(axis=0))
        for name, values in runs.inputs.items()
        if values.dtype != object
    }
    return model
