"""A reliability analysis: how often each limit is violated."""

from explorer.reports.common.blocks import Titles

TITLES = {"reliability": Titles("reliability", "How reliable it is")}
