"""Tables of designs: a sweep, a sample, or the user's own."""

from explorer.reports.common.blocks import Titles

TITLES = {
    "sweep": Titles("sweep", "The sweep"),
    "sample": Titles("sample", "The sample"),
    "evaluate": Titles("evaluated designs", "The designs"),
}
