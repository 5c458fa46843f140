"""An optimization: one optimum, an optimum for each case, or a Pareto front."""

from explorer.reports.common.blocks import Titles

TITLES = {"optimize": Titles("optimization", "The design")}
