"""A large Vensim model from its file to its results, and the loading alone beside pysimlin's.

python benchmarks/vensim_models.py MODEL.mdl     compares the loading of any other file, such as World3
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import simlin
from common import CORPUS, Row, best_of, duration, first_run, time_row

import sd_models as sd
from builder.names import column_key

EARTH4ALL = CORPUS / "vensim-recorded" / "earth4all--giant-leap"


def require_vensims_numbers(ours: pd.DataFrame, recorded: pd.DataFrame) -> None:
    """Vensim records six digits."""
    ours = ours.rename(columns=column_key).reindex(recorded.index, method="nearest")
    for name, values in recorded.items():
        if len(known := values.dropna()) and column_key(str(name)) not in ("initial time", "final time", "time step"):
            floor = 1e-6 * known.abs().max()
            np.testing.assert_allclose(ours.loc[known.index, column_key(str(name))], known, 1e-4, floor, err_msg=name)


def measure_loading(name: str, path: Path) -> Row:
    with warnings.catch_warnings(action="ignore", category=sd.ModelWarning):
        (ours, _), (theirs, _) = best_of(9, lambda: sd.load(path), lambda: simlin.load(path))
    return time_row(f"{name}: load alone", ours, "pysimlin", theirs)


def measure() -> Iterator[Row]:
    path = EARTH4ALL / "model.mdl"
    with warnings.catch_warnings(action="ignore", category=sd.ModelWarning):
        require_vensims_numbers(sd.run(sd.load(path)), pd.read_csv(EARTH4ALL / "expected.csv", index_col=0))
    seconds = min(first_run("ours", path)["seconds"] for _ in range(3))
    yield Row("Earth4All: load and run, every result kept", duration(seconds), "", "", "3 s", seconds < 3)
    yield measure_loading("Earth4All", path)


if __name__ == "__main__":
    print(*measure_loading(Path(sys.argv[1]).stem, Path(sys.argv[1]))[:4], sep=" | ")
