"""One model while it is explored: its last good version, its latest fault and the pinned runs."""

from __future__ import annotations

import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import count, islice
from pathlib import Path
from typing import Any

from cachetools import LRUCache

from builder.errors import ModelError, collected_warnings
from builder.files import guarding_inputs
from builder.public_model import Model
from sd_models.files import load
from sd_models.page.descriptions import first_columns
from sd_models.page.live.pins import Carried, Run, carried_over
from sd_models.page.page_model import PageModel

_MOST_PINS = 12
_MOST_FOLDERS = 500


class BaseSession(ABC):
    """`page` is the last version of the model that ran, and `fault` says why a later one did not."""

    page: PageModel
    path: Path

    def __init__(self, charts: Sequence[str] = (), engine: str = "native") -> None:
        self.charts, self._engine = charts, engine
        self.fault: str | None = None
        self.pins: dict[int, Run] = {}
        self._numbers, self._reading = count(1), threading.Lock()
        self._carried: LRUCache[tuple[int, str], Carried] = LRUCache(_MOST_PINS)

    @abstractmethod
    def refresh(self) -> None:
        """Bring the `page` up to date with the model."""

    def _page_of(self, model: Model) -> PageModel:
        page = PageModel(model, self._engine)
        # The page's first run is made here, so that a model which cannot run never replaces one that can.
        page.run_first(first_columns(page, self.charts))
        return page

    def current(self, given: Mapping[str, Any]) -> Run:
        page = self.page
        return Run("Current", page, page.checked(given))

    def pin(self, given: Mapping[str, Any]) -> None:
        run = self.current(given)
        if len(self.pins) >= _MOST_PINS:
            raise ModelError(f"{_MOST_PINS} runs are pinned already; remove one first")
        run.page.run(run.scenario, [], thinned=True)
        number = next(self._numbers)
        self.pins[number] = run._replace(name=f"Run {number}")

    def pinned(self, number: object) -> Run:
        if type(number) is not int or number not in self.pins:
            raise ModelError("no such run is pinned")
        return self.pins[number]

    def status(self) -> dict[str, Any]:
        """Each pin has the scenario that repeats it on the present model, and the inputs that were `moved` for it."""
        page, pins = self.page, []
        for number, run in list(self.pins.items()):
            with self._reading:
                if (key := (number, page.token)) not in self._carried:
                    self._carried[key] = carried_over(run, page)
                scenario, lost = self._carried[key]
            moved = [*run.scenario.start.values, *run.scenario.changed_in_mid_run]
            about = {"number": number, "name": run.name, "version": run.page.token, "lost": lost, "moved": moved}
            pins.append(about | scenario.as_json())
        return {"version": page.token, "fault": self.fault, "pins": pins}


class Session(BaseSession):
    """Follows a file, and never writes it."""

    def __init__(
        self, path: Path, reader: Callable[[Path], Model] = load, *, charts: Sequence[str] = (), engine: str = "native"
    ) -> None:
        super().__init__(charts, engine)
        self.path, self._reader = path, reader
        self._stamps = {path: stamp_of(path)}
        self.page = self._read()
        for name in charts:
            self.page.targets.require(name)

    def refresh(self) -> None:
        """Read the model again if one of its files has been saved. A fault leaves the last good version in place."""
        with self._reading:
            stamps = {file: stamp_of(file) for file in self._stamps}
            if stamps == self._stamps:
                return
            self._stamps = stamps
            # A file that the model misses may be put anywhere below its folder. They are watched until it is read.
            folders = {folder: stamp_of(folder) for folder in _folders(self.path.parent)}
            try:
                self.page, self.fault = self._read(), None
                self._stamps = {file: stamp for file, stamp in self._stamps.items() if file not in folders}
            except ModelError as error:
                self.fault = str(error)
                self._stamps |= folders
            except Exception:
                # The page must never pass off the old version as the saved one.
                self.fault = "The saved file could not be read; the server's terminal says why."
                raise

    def _read(self) -> PageModel:
        with collected_warnings() as warnings:
            with guarding_inputs() as files:
                try:
                    model = self._reader(self.path)
                finally:
                    self._stamps = {file: stamp_of(file) for file in files} | self._stamps
            page = self._page_of(model)
        page.warnings = warnings
        return page


def _folders(top: Path) -> Iterator[Path]:
    for folder, below, _ in islice(os.walk(top), _MOST_FOLDERS):
        below[:] = sorted(name for name in below if not name.startswith("."))
        yield Path(folder)


def stamp_of(file: Path) -> tuple[int, ...] | None:
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size, status.st_ino
