"""Writing results, reports and published pages, and renaming every variable."""

import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from common import CORPUS, PROJECT, Row, best_of, duration, first_run, quickest, time_row, timed
from large_models import write_ring
from ranking_cases import EARTH4ALL

import sd_models as sd

FRIDA_VARIANT = CORPUS.parent / "large" / "frida-variant" / "model.stmx"
# Prints the processor's time from a file to its published page, with the libraries imported first, as in first_run.py.
_PUBLISH = """
import sys, time, llvmlite.binding, pandas
from sd_models import load, publish
started = time.process_time()
publish(load(sys.argv[1]), sys.argv[2])
print(time.process_time() - started)
"""


def measure_tables() -> Iterator[Row]:
    with warnings.catch_warnings(action="ignore"):
        run = sd.run(sd.load(EARTH4ALL))
    numbers = np.random.default_rng(0).normal(size=(500_000, 4))
    long = pd.DataFrame(numbers, columns=list("abcd")).rename_axis("scenario")
    tables = {"Earth4All's run": run, "500,000 rows of 4": long}
    tables["The same with a label"] = long.assign(policy=np.where(long["a"] > 0, "cull", "fence, then cull"))
    with tempfile.TemporaryDirectory() as folder:
        own, other = Path(folder, "ours.csv"), Path(folder, "theirs.csv")
        for name, table in tables.items():
            works = partial(sd.write_results, table, own), partial(_with_pyarrow, table, other)
            (ours, _), (theirs, _) = best_of(3, *works)
            read, wanted = (pyarrow.csv.read_csv(file).to_pandas().to_numpy() for file in (own, other))
            np.testing.assert_array_equal(read, wanted)
            yield time_row(f"{name}, to CSV with every digit", ours, "PyArrow", theirs, 1)
        own, other, table = own.with_suffix(".xlsx"), other.with_suffix(".xlsx"), run.iloc[:200]
        (ours, _), (theirs, _) = best_of(1, lambda: sd.write_results(table, own), lambda: _with_openpyxl(table, other))
        np.testing.assert_array_equal(pd.read_excel(own, engine="calamine"), table.reset_index())
        yield time_row("A cell of a workbook", ours / table.size, "openpyxl", theirs / table.size, 1 / 3)


def _with_pyarrow(table: pd.DataFrame, path: Path) -> None:
    pyarrow.csv.write_csv(pa.Table.from_pandas(table.reset_index(), nthreads=1), path)


def _with_openpyxl(table: pd.DataFrame, path: Path) -> None:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in table.reset_index().to_numpy().tolist():
        sheet.append(row)
    book.save(path)


def _python(*arguments: object) -> bytes:
    command = [sys.executable, "-W", "ignore", *map(str, arguments)]
    return subprocess.run(command, cwd=PROJECT, check=True, capture_output=True).stdout


def measure_reports() -> Iterator[Row]:
    """The peer is the import of the libraries that the report cannot do without."""
    cases = [
        ("the guild", PROJECT / "examples" / "guild.stmx", "pandas, pysd", 1.1),
        ("Earth4All", EARTH4ALL, "pandas", 2.6),
    ]
    for name, path, libraries, target in cases:
        with tempfile.TemporaryDirectory() as folder:
            report = partial(_python, "-m", "sd_models", "report", path, "-o", Path(folder, "report.html"))
            (ours, _), (theirs, _) = best_of(2, report, partial(_python, "-c", f"import {libraries}"))
        row = time_row(f"`sd-models report` of {name}, whole process", ours, f"`import {libraries}`", theirs)
        yield row._replace(target=duration(target), met=ours <= target)


def measure_publishing() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        paths = {"1,200 variables": write_ring(folder, 300), "12,000 variables": write_ring(folder, 3000)}
        paths |= {"Earth4All": EARTH4ALL, "a variant of FRIDA": FRIDA_VARIANT}
        times = []
        for name, path in paths.items():
            times.append(float(_python("-c", _PUBLISH, path, Path(folder, "page.html"))))
            first = quickest(first_run("ours", path) for _ in range(2))["seconds"]
            yield time_row(f"Publishing {name}, from the file", times[-1], "a first run", first, 3)
    yield time_row("Publishing ten times the variables", times[1], "ours", times[0], 12)


def measure_renaming() -> Iterator[Row]:
    times = []
    for species in (250, 2500):
        with tempfile.TemporaryDirectory() as folder:
            model = sd.load(write_ring(folder, species))
        before = sd.run(model)
        times.append(timed(partial(_rename_all, model))[0])
        pd.testing.assert_frame_equal(sd.run(model), before.add_prefix("new "), check_exact=True)
    yield time_row("Renaming each of 10,000 variables", times[1], "of 1,000", times[0], 12)


def _rename_all(model: sd.Model) -> None:
    for variable in model:
        model.rename(variable.name, f"new {variable.name}")
