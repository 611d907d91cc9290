"""Times every public function and command, and ranks them by their cost in warm runs and by their growth.

python benchmarks/ranking.py [WORD]... [--skip WORD...] [--models NAME,...] [--limit SECONDS] [--profile]

Only the cases whose names begin with one of the words are run; a command's name begins with "sd-models". Each case is
timed by the processor, in a fork of a process that has made its imports and has run the model. So it needs POSIX.

The exit status is 1 if a case fails, or grows more than 12 times for ten times the size. Where a model is refused or
over the limit, a smaller pair gives the growth. One that is still unknown is not met.
"""

import argparse
import cProfile
import gc
import multiprocessing
import os
import pkgutil
import pstats
import resource
import signal
import sys
import tempfile
import warnings
import webbrowser
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir, suppress
from functools import partial
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

from common import CORPUS, Row, duration
from ranking_cases import MODELS, OF_ONE_SIZE, SERIES, SMALL, TENFOLD, Case, Subject, all_cases, without_a_case

import sd_models as sd

MOST_GROWTH, _LIMIT = 12, 10
# A shorter time is mostly noise, and nobody waits for it.
_SHORTEST = 0.02
_LIBRARIES = (
    "matplotlib.backends.backend_agg", "scipy.stats", "scipy.optimize", "networkx", "xarray", "pyarrow.parquet", "pysd",
    "uvicorn", "ema_workbench.analysis",
)  # fmt: skip


class Timing(NamedTuple):
    """The `end` is "done", "refused" (a ModelError), "failed", or "over" the limit."""

    seconds: float
    end: str
    message: str = ""

    def __str__(self) -> str:
        return {"done": duration(self.seconds), "over": f"over {duration(self.seconds)}"}.get(self.end, self.end)


class Growth(NamedTuple):
    """The time with the `large` model over that with the `small`. Unless it `is_known`, the least that it can be."""

    ratio: float
    is_known: bool
    small: str
    large: str

    @property
    def is_met(self) -> bool:
        return self.is_known and self.ratio <= MOST_GROWTH

    def __str__(self) -> str:
        if self.is_known:
            return f"{self.ratio:.1f}×"
        return f"over {self.ratio:.1f}×" if self.ratio else "unknown"


# By case and by model.
Timings = dict[str, dict[str, Timing]]


def _import_all() -> None:
    for name in _LIBRARIES:
        import_module(name)
    for package in ("builder", "runners", "sd_models"):
        for module in pkgutil.walk_packages(import_module(package).__path__, f"{package}."):
            if not module.name.endswith("__main__"):
                with suppress(ImportError):
                    import_module(module.name)


def _processor_time() -> float:
    """While a limit is set, `time.process_time` counts only whole ticks."""
    usage = resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_utime + usage.ru_stime


def _in_child(case: Case, subject: Subject, limit: float, profiles: bool, pipe: Connection) -> None:
    def finish(end: str, message: object = "") -> None:
        seconds = _processor_time() - started
        if profiles:
            pstats.Stats(profile, stream=terminal).sort_stats("cumulative").print_stats(70)
            terminal.flush()
        pipe.send(Timing(seconds, end, str(message).strip().partition("\n")[0][:200]))
        os._exit(0)

    terminal, profile = os.fdopen(os.dup(2), "w"), cProfile.Profile()
    with Path("output.txt").open("w+", encoding="utf-8") as output:
        sys.stdout = sys.stderr = output
        # A page is ready when it asks for a browser.
        webbrowser.open = lambda _: finish("done")
        # By default the signal ends the process, even within machine code.
        if profiles:
            signal.signal(signal.SIGPROF, lambda *_: finish("over"))
            profile.enable()
        signal.setitimer(signal.ITIMER_PROF, limit)
        started = _processor_time()
        try:
            case(subject)
        except sd.ModelError as error:
            finish("refused", error)
        except SystemExit as stop:
            output.seek(0)
            errors = [line for line in output if line.lower().startswith("error: ")]
            # Typer exits with 2 for a wrong option. A check that finds a fault exits with 1, but has done its work.
            if errors:
                finish("failed" if stop.code == 2 else "refused", errors[0])
        except Exception as error:
            finish("failed", repr(error))
        finish("done")


def time_case(case: Case, subject: Subject, limit: float, profiles: bool = False) -> Timing:
    context = multiprocessing.get_context("fork")
    receiving, sending = context.Pipe(duplex=False)
    child = context.Process(target=_in_child, args=(case, subject, limit, profiles, sending))
    child.start()
    child.join(30 * limit)
    if receiving.poll():
        return receiving.recv()
    child.kill()
    return Timing(limit, "over" if child.exitcode == -signal.SIGPROF else "failed")


def time_all(names: list[str], models: list[str], limit: float, profiles: bool = False) -> Timings:
    """The first two cases are the yardsticks. Each series of models has a process of its own."""
    with warnings.catch_warnings(action="ignore"):
        _import_all()
    series = [[model for model in own if model in models] for own in SERIES]
    timings: Timings = defaultdict(dict)
    with ProcessPoolExecutor(1 if profiles else None, multiprocessing.get_context("fork")) as pool:
        for part in pool.map(partial(_time_series, names, limit, profiles), series):
            for name, own in part.items():
                timings[name] |= own
    return timings


def _time_series(names: list[str], limit: float, profiles: bool, models: list[str]) -> Timings:
    """A case that is over the limit with one model is not tried with a larger one."""
    timings: Timings = defaultdict(dict)
    cases = all_cases()
    for model in models:
        with tempfile.TemporaryDirectory() as folder, chdir(folder), warnings.catch_warnings(action="ignore"):
            os.environ.update(SD_MODELS_CACHE="off", SD_MODELS_STATE=folder)
            tempfile.tempdir = folder
            subject = Subject(model)
            # Otherwise each child's collector would touch, and so copy, all of the parent's memory.
            gc.freeze()
            timings["a warm run"][model] = Timing(subject.warm_run, "done")
            timings["a first run"][model] = Timing(subject.first_run, "done")
            for name in names:
                if not _is_wanted(name, model, timings[name]):
                    continue
                is_over = model not in SMALL and any(timing.end == "over" for timing in timings[name].values())
                timing = Timing(limit, "over") if is_over else time_case(cases[name], subject, limit, profiles)
                timings[name][model] = timing
                print(f"{model}: {name}: {timing} {timing.message}", file=sys.stderr, flush=True)
            tempfile.tempdir = None
    return timings


def _is_wanted(name: str, model: str, so_far: dict[str, Timing]) -> bool:
    if name in OF_ONE_SIZE:
        return model == "guild"
    # So small a model would flatter a slow case. It serves those that refuse 500 stocks.
    if model == "20x1" and any(timing.end == "over" for timing in so_far.values()):
        return False
    return model not in SMALL or not any(growth.is_known for growth in growths(so_far).values())


def growths(own: dict[str, Timing]) -> dict[str, Growth]:
    """By what grows, wherever a pair of models was tried."""
    found = {}
    for what, pairs in TENFOLD.items():
        for small, large in pairs:
            if small not in own or large not in own:
                continue
            has_ratio = own[small].end == "done" and own[large].end in ("done", "over")
            ratio = own[large].seconds / max(own[small].seconds, _SHORTEST) if has_ratio else 0
            found[what] = Growth(ratio, has_ratio and own[large].end == "done", small, large)
            # A smaller pair must not excuse a case that was already too slow when it reached the limit.
            if found[what].is_known or ratio > MOST_GROWTH:
                break
    return found


def print_ranking(timings: Timings) -> None:
    warm = timings["a warm run"]

    def warm_runs(name: str) -> float:
        return max(timing.seconds / warm[model].seconds for model, timing in timings[name].items())

    headings = ["Work", *warm, "Most warm runs", *(f"Ten times the {what}" for what in TENFOLD)]
    print(f"| {' | '.join(headings)} |\n{'|---' * len(headings)}|")
    for name in sorted(filter(timings.get, timings), key=warm_runs, reverse=True):
        own, grown = timings[name], growths(timings[name])
        cells = [name, *(str(own.get(model, "")) for model in warm), f"{warm_runs(name):,.0f}"]
        print(f"| {' | '.join([*cells, *(str(grown.get(what, '')) for what in TENFOLD)])} |")
    print("\nGrowing most:")
    for growth, name, what in _worst(timings, 10):
        verdict = "" if growth.is_met else "; NOT MET"
        print(f"{growth!s:>10} {name}, for ten times the {what}, from {growth.small} to {growth.large}{verdict}")


def _worst(timings: Timings, count: int) -> list[tuple[Growth, str, str]]:
    """Every growth that misses the target, and then the greatest of the others."""
    found = [(growth, name, what) for name, own in timings.items() for what, growth in growths(own).items()]
    found.sort(key=lambda row: (row[0].is_met, -row[0].ratio))
    return found[: sum(not growth.is_met for growth, _, _ in found) + count]


def measure() -> Iterator[Row]:
    """For run.py: growth alone."""
    models = [model for pairs in TENFOLD.values() for pair in pairs for model in pair]
    timings = time_all(list(all_cases()), models, _LIMIT)
    for growth, name, what in _worst(timings, 5):
        ours, peer = (f"{model}: {timings[name][model]}" for model in (growth.large, growth.small))
        yield Row(f"`{name}`, ten times the {what}", ours, peer, str(growth), f"{MOST_GROWTH}×", growth.is_met)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--skip", nargs="+", default=[], metavar="WORD")
    parser.add_argument("--models", default=",".join(MODELS), help="by default, %(default)s")
    parser.add_argument("--limit", type=float, default=_LIMIT, help="seconds for each case; by default, %(default)s")
    parser.add_argument("--profile", action="store_true", help="print where each case spends its time")
    asked = parser.parse_args()
    if missing := without_a_case():
        parser.error(f"ranking_cases.py has no case for {', '.join(sorted(missing))}")
    wanted, unwanted = tuple(asked.words or [""]), tuple(asked.skip)
    cases = [name for name in all_cases() if name.startswith(wanted) and not name.startswith(unwanted)]
    models = [name for name in asked.models.split(",") if CORPUS.is_dir() or name not in ("earth4all", "frida")]
    if not cases or not set(models) <= MODELS.keys():
        parser.error(f"the cases are {'; '.join(all_cases())}\nand the models are {', '.join(MODELS)}")
    timings = time_all(cases, models, asked.limit, asked.profile)
    print_ranking(timings)
    has_failed = any(timing.end == "failed" for own in timings.values() for timing in own.values())
    return int(has_failed or bool(_worst(timings, 0)))


if __name__ == "__main__":
    sys.exit(main())
