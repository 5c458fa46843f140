"""Which inputs drive each output: Sobol, Morris, FAST, PAWN and delta."""

from explorer.analyses.sensitivity.analysis import prepare

__all__ = ["prepare"]
