"""Why a search stopped, in words."""

from typing import TYPE_CHECKING

from explorer.status import FAILED
from explorer.words import count

if TYPE_CHECKING:
    import xarray as xr

_SETTLED = ["converged", "enumerated"]
_SENTENCES = {
    "converged": "The search converged after {}.",
    "enumerated": "Every design was tried, in {}.",
    "budget": "The search stopped at its budget after {}, so a better design may exist.",
    "cap": "The search stopped at its default budget after {}, so a better design may exist.",
    "stalled": "The search was still improving after {}, so a better design may exist.",
    "unfinished": "The search has used {} so far.",
}
_OTHERWISE = "The search stopped after {} without converging, so a better design may exist."


def stop_sentence(cell: "xr.Dataset") -> str:
    sentence = _SENTENCES.get(cell["stop_reason"].item(), _OTHERWISE)
    return sentence.format(count(int(cell["evaluations"]), "evaluation"))


def cut_short(data: "xr.Dataset") -> "xr.DataArray":
    """For each case, whether its search had a design and ended before it converged."""
    failed = data["status"] == FAILED
    failed = failed.any("design") if "design" in failed.dims else failed
    return ~data["stop_reason"].isin(_SETTLED) & ~failed


def is_settled(data: "xr.Dataset") -> bool:
    return not cut_short(data).any()


def cases_cut_short(data: "xr.Dataset") -> list[str]:
    short = int((cut_short(data) & ~data["stop_reason"].isin(["", "unfinished"])).sum())
    text = f"In {count(short, 'case')} the search was cut short, so a better design may exist."
    return [text] if short else []
