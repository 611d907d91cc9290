"""What ranking.py times: a use of each public name and command, and the models that they are given."""

import math
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import CORPUS, PROJECT
from large_models import REAL, write_ring

import sd_models as sd
from builder.model.scopes import Scope
from sd_models import ecology
from sd_models.cli import app
from sd_models.ecology import isodars

EARTH4ALL = CORPUS / "vensim-recorded" / "earth4all--giant-leap" / "model.mdl"
FRIDA = CORPUS / "stella-unrecorded" / REAL["FRIDA"] / "model.stmx"

# Each gives a file, two of its stocks and two of its constants. A ring has four variables for each species.
MODELS: dict[str, Callable[[], tuple[Path, str, str, str, str]]] = {
    "guild": lambda: (PROJECT / "examples" / "guild.stmx", "fox", "marten", "omega", "alpha"),
    "earth4all": lambda: (EARTH4ALL, "Aged 20-40 years Mp", "Aged 0-20 years Mp", "LEmax", "Fertile period y"),
    "frida": lambda: (FRIDA, *(f"Demographics.{name}" for name in FRIDA_NAMES)),
    "40": lambda: (write_ring(".", 10), "n0", "n1", "r0", "r1"),
    "400": lambda: (write_ring(".", 100), "n0", "n1", "r0", "r1"),
    "4000": lambda: (write_ring(".", 1000), "n0", "n1", "r0", "r1"),
    "20x1": lambda: (write_ring(".", 5, 1), "n0[1]", "n1[1]", "r0", "r1"),
    "20x10": lambda: (write_ring(".", 5, 10), "n0[1]", "n1[1]", "r0", "r1"),
    "20x100": lambda: (write_ring(".", 5, 100), "n0[1]", "n1[1]", "r0", "r1"),
    "20x1000": lambda: (write_ring(".", 5, 1000), "n0[1]", "n1[1]", "r0", "r1"),
}
FRIDA_NAMES = ("Aged 20 to 40 years[1]", "Aged 1 to 20 years[1]", "fraction women", "fertile period")
# Growth is taken from the first pair with which a case ends.
TENFOLD = {
    "variables": [("400", "4000"), ("40", "400")],
    "elements": [("20x100", "20x1000"), ("20x10", "20x100"), ("20x1", "20x10")],
}
# In the order of timing. The small models come last, and are given only the cases whose growth is still unknown.
SERIES = [("guild", "earth4all", "frida"), ("400", "4000", "40"), ("20x100", "20x1000", "20x10", "20x1")]
SMALL = ("40", "20x10", "20x1")


class Subject:
    """A model that has been loaded and run, and what the cases need beside it. Its files are in the working folder.

    What takes no model is given data in proportion to the model's `size`, which is its number of columns.
    """

    def __init__(self, name: str) -> None:
        self.path, self.stock, self.other, self.constant, second = MODELS[name]()
        started = time.process_time()
        self.model = sd.load(self.path)
        self.result = sd.run(self.model)
        self.first_run = time.process_time() - started
        self.warm_run = min(self._time_run() for _ in range(3))
        self.size, self.value = self.result.shape[1], float(self.result[self.constant].iloc[0])
        self.names = list(Scope(self.model).all_labels())
        values = self.result.iloc[0]
        self.ranges = {own: (0.9 * values[own], 1.1 * values[own]) for own in (self.constant, second)}
        self.range = {self.constant: self.ranges[self.constant]}
        self.change = {self.constant: 1.1 * self.value}
        self.futures = sd.sample(8, {second: self.ranges[second]})
        self.policies = {"as it is": {}, "changed": self.change}
        self.observed = self.result[[self.stock]].iloc[:: len(self.result) // 10]
        self.observed.to_csv("observed.csv")
        self.table = sd.sample(10 * self.size, {"a": (0, 1), "b": (0, 1)})
        self.table.to_csv("table.csv")
        pd.DataFrame({"scenario": ["a", "b"], self.constant: self.range[self.constant]}).to_csv(
            "plans.csv", index=False
        )
        species = [f"s{number}" for number in range(math.isqrt(self.size // 40) + 1)]
        self.community = ecology.Community(r=dict.fromkeys(species, 0.7), K=dict.fromkeys(species, 100), alpha=0.1)
        for example in ("community.csv", "census.csv"):
            shutil.copy(PROJECT / "examples" / example, example)

    def _time_run(self) -> float:
        started = time.process_time()
        sd.run(self.model)
        return time.process_time() - started

    def words(self, command: str) -> list[str]:
        spans = [f"{name}={low}:{high}" for name, (low, high) in self.ranges.items()]
        blanks = {"MODEL": self.path, "STOCK": self.stock, "OTHER": self.other, "RANGE": spans[0], "RANGE2": spans[1]}
        blanks |= {"CHANGE": f"{self.constant}={1.1 * self.value}", "CONDITION": f'"{self.stock}" > 0'}
        return [str(blanks.get(word, word)) for word in command.split()]


def declare(s: Subject) -> None:
    model = sd.Model()
    for number in range(s.size // 3):
        stock = model.stock(f"n{number}", 1)
        model.flow(f"births{number}", model.converter(f"r{number}", 0.1) * stock, into=stock)


def step(s: Subject) -> None:
    stepper = sd.Stepper(s.model)
    for moment in s.observed.index:
        stepper.advance_to(moment)
        stepper.set({s.constant: s.value + 0 * stepper[s.stock]})


def rename(s: Subject) -> object:
    """The diagram follows only when it is next read."""
    for number, name in enumerate(s.names):
        s.model.rename(name, f"renamed {number}")
    return s.model.presentation.diagram, s.model.presentation.interface


def delete(s: Subject) -> None:
    for scope, variable in list(Scope(s.model).all_variables()):
        del scope.model[variable.name]


def redefine(s: Subject) -> None:
    for _, variable in Scope(s.model).all_variables():
        if variable.kind == "flow" and not variable.equation.is_missing:
            variable.equation = f"2 * ({variable.equation.text}\n)"


def changed(s: Subject) -> sd.Model:
    model = s.model.copy()
    model[s.constant] = f"{s.value} * (1 + STEP(0.1, STARTTIME + 1))"
    return model


def swept(s: Subject) -> pd.DataFrame:
    return sd.sweep(s.model, s.futures)


Case = Callable[[Subject], Any]
CULL = ecology.Control(0.2)
# The first word is the public name.
FUNCTIONS: dict[str, Case] = {
    "Model, declaring": declare,
    "Model, renaming all": rename,
    "Model, redefining all flows": redefine,
    "Model, deleting all": delete,
    "Model, copy": lambda s: s.model.copy(),
    "Model, table": lambda s: s.model.table(),
    "Model, graph": lambda s: s.model.graph(),
    "Curve": lambda s: sd.Curve(range(s.size), range(s.size)),
    "load": lambda s: sd.load(s.path),
    **{f"save {kind}": lambda s, kind=kind: sd.save(s.model, f"a{kind}") for kind in (".stmx", ".mdl", ".py", ".tex")},
    "save plain": lambda s: sd.save(s.model, "a.xmile", plain=True),
    "run": lambda s: sd.run(s.model, s.change),
    "prepare": lambda s: sd.prepare(s.model, [s.constant], variables=[s.stock])([s.value]),
    "Stepper": step,
    "stochastic": lambda s: sd.stochastic(s.model),
    "sweep": swept,
    "grid": lambda s: sd.grid(a=range(s.size), b=range(100)),
    "sample": lambda s: sd.sample(100 * s.size, s.ranges),
    "replicates": lambda s: sd.replicates(10, s.table),
    "cross": lambda s: sd.cross(policy=s.table, future=s.futures),
    "read_scenarios": lambda s: sd.read_scenarios("table.csv"),
    "bands": lambda s: sd.bands(swept(s)),
    "to_xarray": lambda s: sd.to_xarray(s.result),
    "write_results .csv": lambda s: sd.write_results(s.result, "a.csv"),
    "write_results .parquet": lambda s: sd.write_results(s.result, "a.parquet"),
    "write_results .xlsx": lambda s: sd.write_results(s.result.iloc[:, : s.size // 2], "a.xlsx"),
    "plot": lambda s: sd.plot(s.result, "a.png"),
    "check": lambda s: sd.check(s.model),
    "check extremes": lambda s: sd.check(s.model, extremes=True),
    "cross_check": lambda s: sd.cross_check(s.model, engines=["native"], references=s.result),
    "diff": lambda s: sd.diff(s.model, changed(s)).origins,
    "trace": lambda s: str(sd.trace(s.model, s.stock, time=s.observed.index[5])),
    "diagram": lambda s: sd.diagram(s.model, "a.svg"),
    "diagram causal": lambda s: sd.diagram(s.model, "a.svg", view="causal"),
    "report": lambda s: sd.report(s.model, "a.html"),
    "publish": lambda s: sd.publish(s.model, "a.html"),
    "explore": lambda s: sd.explore(s.model),
    "edit": lambda s: sd.edit(s.model),
    "equilibria": lambda s: sd.equilibria(s.model),
    "thresholds": lambda s: sd.thresholds(s.model, s.range, points=10),
    "outcome_map": lambda s: sd.outcome_map(s.model, s.ranges, points=4),
    "phase_plane": lambda s: sd.phase_plane(s.model, s.stock, s.other, hold=True),
    "loops": lambda s: sd.loops(s.model),
    "sensitivity": lambda s: sd.sensitivity(s.model, s.stock, s.ranges, samples=16),
    "calibrate": lambda s: sd.calibrate(s.model, s.observed * 1.001, s.range),
    "calibrate plain": lambda s: sd.calibrate(s.model, s.observed * 1.001, s.range, process_noise=False),
    "log_likelihood": lambda s: sd.log_likelihood(s.model, s.observed, noise=1),
    "optimize": lambda s: sd.optimize(s.model, s.range, maximize=s.stock),
    "pareto": lambda s: sd.pareto(s.model, s.range, maximize=[s.stock, s.other]),
    "compare": lambda s: sd.compare(s.model, s.policies, over=s.futures, maximize=s.stock),
    "discover": lambda s: sd.discover(s.table, s.table["a"] > 0.7, inputs=["a", "b"]),
    "assess_cull": lambda s: ecology.assess_cull(s.community, CULL),
    "community_model": lambda s: ecology.community_model(s.community, CULL),
    "read_community": lambda s: ecology.read_community("community.csv"),
    "classify_competition": lambda s: ecology.classify_competition(K1=75, K2=300, a12=0.4, a21=0.8),
    "analyse": lambda s: isodars.analyse("census.csv"),
    "log_linear_test": lambda s: isodars.log_linear_test(np.arange(1, 9).reshape(2, 2, 2)),
    "ideal_free_densities": lambda s: isodars.ideal_free_densities(isodars.Isodar(4, 1), isodars.Isodar(0, 3), 40, 40),
    "removal_coefficient": lambda s: isodars.removal_coefficient(0.6, 0.4, 5, 15),
}  # fmt: skip
# These only hold what they are given, or are made by a case above.
RECORDS = (
    "ModelError", "ModelWarning", "Community", "Control", "Patches", "Prey", "isodars", "Analysis", "Isodar",
    "NotIdentifiable",
)  # fmt: skip

# `Subject.words` fills in the capitals.
COMMANDS = [
    "run MODEL -o a.csv",
    "sweep MODEL --scenarios plans.csv --final -o a.csv",
    "stochastic MODEL -o a.stmx",
    "list MODEL",
    "check MODEL",
    "cross-check MODEL --against observed.csv",
    "convert MODEL a.stmx",
    "edit MODEL",
    "diff MODEL --change CHANGE -o a.html",
    "trace MODEL STOCK",
    "diagram MODEL -o a.png",
    "explore MODEL",
    "publish MODEL -o a.html",
    "report MODEL -o a.html",
    "equilibria MODEL",
    "thresholds MODEL --vary RANGE --points 10",
    "phase-plane MODEL STOCK OTHER --hold --plot a.png",
    "loops MODEL",
    "sensitivity MODEL STOCK --vary RANGE --method oat",
    "calibrate MODEL observed.csv --vary RANGE",
    "log-likelihood MODEL observed.csv --noise 1",
    "optimize MODEL --vary RANGE --maximize STOCK",
    "pareto MODEL --vary RANGE --maximize STOCK --maximize OTHER",
    "compare MODEL --policies plans.csv --uncertain RANGE2 --maximize STOCK",
    "discover table.csv --fails a>0.7 --input a --input b",
    "study two-species-competition -o study",
    "cull community.csv --effort 0.2",
    "isodar census.csv",
]
# These are given the same whatever the model, so they are timed only beside the guild.
OF_ONE_SIZE = (
    "read_community", "classify_competition", "analyse", "log_linear_test", "ideal_free_densities",
    "removal_coefficient", "sd-models study", "sd-models cull", "sd-models isodar",
)  # fmt: skip


def all_cases() -> dict[str, Case]:
    commands = {f"sd-models {line.split()[0]}": lambda s, line=line: app.main(s.words(line)) for line in COMMANDS}
    return FUNCTIONS | commands


def without_a_case() -> set[str]:
    covered = {*RECORDS, *all_cases(), *(name.split()[0].rstrip(",") for name in FUNCTIONS)}
    commands = [f"sd-models {name}" for name in app.COMMANDS]
    return {*sd.__all__, *ecology.__all__, *isodars.__all__, *commands} - covered
