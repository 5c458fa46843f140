"""A sensitivity analysis: which inputs drive each output."""

from explorer.reports.common.blocks import Titles

TITLES = {"sensitivity": Titles("sensitivity", "What it is sensitive to")}
