"""Which calls made a store's runs, and whose runs the present call may use.

The model may depend on something that its fingerprint does not see, such as a data file. So runs
are used only from calls that are known to agree with this one: an earlier attempt at the very same
call, or calls of which one design has been run again, with the same outputs.
"""

import math
import os
from collections.abc import Iterable

from explorer.engine.store.record_file import Record, RecordFile

Stamps = dict[str, list[int]]  # the size and the time of change of some files


class Provenance:
    def __init__(self, file: RecordFile, call: str) -> None:
        self.call = call
        self.set_aside: set[str] = set()
        self.known_damage = 0
        self._file = file
        # Calls that agree share one set.
        self._families: dict[str, set[str]] = {}
        self._last_with_request: dict[str, str] = {}
        self._time_limits: dict[str, float] = {}
        self._finished: set[str] = set()
        self._data_files: list[tuple[str, Stamps]] = []
        self._distrusted: set[str] = set()
        self._unchanged_so_far: Stamps = {}

    def take_in(self, record: Record) -> None:
        """Learn from a record that holds no runs."""
        match record["type"]:
            case "call":
                self._last_with_request[record["request"]] = record["call"]
                self._time_limits[record["call"]] = record["timeout"] or math.inf
                self.known_damage = record["damaged_lines"]
            case "agree":
                family = set().union(*map(self._family, record["calls"]))
                self._families |= dict.fromkeys(family, family)
            case "set_aside":
                self.set_aside.update(record["calls"])
            case "files":
                self._data_files.append((record["call"], record["files"]))
            case "finish":
                self._finished.add(record["call"])

    def begin(
        self, request: str, timeout: float | None, files: Iterable[str], *, check_finished: bool
    ) -> None:
        """Enter this call, and trust an earlier attempt at it unless its data files have changed.

        With `check_finished`, an attempt that ran to its end is not trusted either.
        """
        self._unchanged_so_far = _stamps(files)
        earlier = self._last_with_request.get(request)
        call = {"call": self.call, "request": request, "timeout": timeout}
        self._write({"type": "call", **call, "damaged_lines": self._file.damaged})
        if earlier is None or earlier in self.set_aside or self.agrees(earlier):
            return
        if check_finished and earlier in self._finished:
            return
        family = self._family(earlier)
        last_seen = next((s for call, s in reversed(self._data_files) if call in family), {})
        if _stamps(last_seen) == last_seen:
            self.agree_with(earlier)

    def note_data_files(self) -> None:
        """Once the model has run: a file that it names and has not changed is one that it reads."""
        before, self._unchanged_so_far = self._unchanged_so_far, {}
        if before:
            files = {
                path: stamp for path, stamp in _stamps(before).items() if stamp == before[path]
            }
            self._write({"type": "files", "call": self.call, "files": files})

    def agrees(self, call: str) -> bool:
        return call in self._family(self.call)

    def is_unchecked(self, call: str) -> bool:
        return not (self.agrees(call) or call in self.set_aside or call in self._distrusted)

    def in_one_family(self, first: str, second: str) -> bool:
        return first in self._family(second)

    def had_as_much_time(self, call: str) -> bool:
        """Whether that call's time-out was no shorter than this one's."""
        return self._time_limits.get(call, 0) >= self._time_limits.get(self.call, math.inf)

    def agree_with(self, call: str) -> None:
        self._write({"type": "agree", "calls": [call, self.call]})

    def distrust(self, calls: Iterable[str]) -> None:
        """Use none of these calls' runs now; a later call may check them again."""
        self._distrusted.update(calls)

    def put_aside(self, calls: Iterable[str]) -> None:
        """Never use the runs of those among these calls that do not agree with this one."""
        if stale := set(calls) - self._family(self.call) - self.set_aside:
            stale = set().union(*map(self._family, stale))
            self._write({"type": "set_aside", "calls": sorted(stale)})

    def _family(self, call: str) -> set[str]:
        return self._families.get(call) or {call}

    def _write(self, record: Record) -> None:
        self._file.append([record])
        self.take_in(record)


def _stamps(paths: Iterable[str]) -> Stamps:
    stamps = {}
    for path in paths:
        try:
            status = os.stat(path)
        except OSError:
            continue
        stamps[path] = [status.st_size, status.st_mtime_ns]
    return stamps
