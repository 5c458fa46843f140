"""An optimization: one optimum, an optimum for each case, or a Pareto front."""
