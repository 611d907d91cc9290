"""The probability of each outcome, given ranges for the parameters."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import pandas as pd
from numpy.typing import NDArray

from builder import limits
from builder.arguments import as_count
from builder.errors import ModelError, did_you_mean, listed
from builder.model.headings import PLAIN_LABELS
from builder.names import column_key, key
from builder.tables import open_table
from runners.scenarios.designs import MOST_SCENARIOS, Design
from runners.scenarios.fitted_with import HOW_TO_DROP, FittedWith
from runners.scenarios.reading import Scenarios, as_design
from runners.scenarios.sampling import sample
from sd_models.ecology.community import amount, is_named, spelled
from sd_models.ecology.futures import future_trials
from sd_models.ecology.trials import OUTCOMES, PairedRuns, Trials

_CONTROL = re.compile(r"delta|(omega|share|control (start|stop|on))( .+)?")


class FrozenDistribution(Protocol):
    def ppf(self, q: Any, /) -> object: ...


class RandomVariable(Protocol):
    def icdf(self, p: Any, /) -> object: ...


# For each parameter, a pair (low, high) or either kind of scipy.stats distribution.
Ranges = Mapping[str, Sequence[float] | NDArray[Any] | FrozenDistribution | RandomVariable]


class Chances(NamedTuple):
    """`table` has a row for each species and a column for each outcome. `draws` holds what each sample gave."""

    table: pd.DataFrame
    backfire: float
    unsettled: float
    draws: pd.DataFrame


def chances(trials: Trials, ranges: Ranges, spread: float, samples: int, seed: int, over: Scenarios | None) -> Chances:
    """The parameters take the rows of `over`, and others are drawn from their `ranges` or by the `spread`."""
    if not is_named(ranges):
        raise ModelError("ranges must name each parameter with its range, as in {'r fox': (0.9, 1.3)}")
    names, design = list(trials.community.species), None if over is None else as_design(over)
    if design is not None and design.has_present:
        if len(ranges) or spread:
            raise ModelError(
                "draws from the fit of a random model cannot take ranges or a spread; fit those parameters too"
            )
        return _counted(trials, *future_trials(trials, design))
    given = None if design is None else _given_draws(trials, design, ranges)
    samples = samples if given is None else len(given)
    if as_count("the number of samples", samples, 1, MOST_SCENARIOS) * len(names) ** 2 > limits.RESULT_VALUES // 16:
        raise ModelError(f"{samples:,} samples of {len(names)} species would not fit in memory; ask for fewer")
    distributions, meanings = _distributions(trials, ranges, spread, [] if given is None else list(given))
    draws = pd.DataFrame(index=range(samples)) if given is None else given
    if distributions:
        draws = pd.concat([draws, sample(samples, distributions, seed=seed).set_axis(draws.index)], axis=1)
    draws = draws.rename_axis("scenario")
    for name, values in draws.items():
        positive = name not in names and name.partition(" ")[0] in ("r", "K", "specificity")
        for extreme in (values.min(skipna=False), values.max()):
            amount(extreme, f"every draw of '{name}'", positive=positive)
    if trials.discrete and "effort" in draws and draws["effort"].max() > 1:
        raise ModelError("in discrete time every draw of 'effort' must be at most 1")
    return _counted(trials, trials.run({each: draws[name].to_numpy() for each, name in meanings.items()}), draws)


def _counted(trials: Trials, trial: PairedRuns, draws: pd.DataFrame) -> Chances:
    names = list(trials.community.species)
    shares = {outcome: (trial.outcomes == outcome).mean(axis=0) for outcome in OUTCOMES}
    outcomes = pd.DataFrame(trial.outcomes, draws.index, [f"outcome for {name}" for name in names])
    return Chances(
        pd.DataFrame(shares, pd.Index(names, name="species")),
        float(trials.backfires(trial.outcomes).any(axis=1).mean()),
        float((~trial.settled & (trial.outcomes[:, 0] != "undefined")).mean()),
        pd.concat([draws, outcomes], axis=1),
    )


def _parameter_names(trials: Trials) -> list[str]:
    """A bare symbol, such as alpha, is one draw for all the parameters of that kind."""
    return [*trials.values, *dict.fromkeys(name.partition(" ")[0] for name in trials.community.parameters())]


def _given_draws(trials: Trials, design: Design, ranges: Ranges) -> pd.DataFrame:
    """The columns that name a parameter, or a species and so its initial number. Their fit's overrides join them."""
    known = [*_parameter_names(trials), *trials.community.species]
    frame = design[:]
    spellings = {key(name): name for name in known}
    used = {heading: spellings[key(heading)] for heading in frame if key(heading) in spellings}
    others = [heading for heading in frame if heading not in used and column_key(heading) not in PLAIN_LABELS]
    hint = did_you_mean(others[0], known) if others else ""
    if not used:
        raise ModelError(f"no column of the draws names a parameter of the community, such as '{known[0]}'{hint}")
    if others:
        raise ModelError(f"remove the columns that are not parameters of the community: {listed(others)}{hint}")
    table = open_table(frame[list(used)].reset_index(drop=True))
    columns: dict[str, Any] = {name: table.numbers(heading, blanks=False) for heading, name in used.items()}
    varied = {key(str(name)) for name in (*columns, *dict(ranges))}
    for name, value in FittedWith.read(design.fitted_with).overrides.items():
        # The plan of control takes the place of the fit's own.
        if _CONTROL.fullmatch(name) or {key(name), key(name.partition(" ")[0])} & varied:
            continue
        if key(name) not in spellings or not isinstance(value, float):
            cause = f"the draws were fitted with an override of '{name}', which the community cannot take"
            raise ModelError(f"{cause}; to use them without the fit's overrides, {HOW_TO_DROP}")
        columns[spellings[key(name)]] = value
    return pd.DataFrame(columns, frame.index)


def _distributions(
    trials: Trials, ranges: Ranges, spread: float, drawn: list[str]
) -> tuple[dict[str, Any], dict[str, str]]:
    """What to draw besides those already `drawn`, and the draw that each parameter or initial number takes."""
    if amount(spread, "the spread") >= 1:
        raise ModelError(f"the spread is a share of each value, below 1: write 0.2 for 20%, not {spread:g}")
    parameters = trials.community.parameters()
    given = {spelled(name, _parameter_names(trials), "parameter"): bounds for name, bounds in ranges.items()}
    if len(given) < len(ranges):
        raise ModelError("the ranges name a parameter twice")
    if both := [name for name in drawn if name in given]:
        raise ModelError(f"{listed(both)} has both a range and a column of draws; leave one out")
    distributions, meanings = {}, {name: name for name in drawn if name in trials.community.species}
    for name, value in trials.values.items():
        source = name if name in given or name in drawn else name.partition(" ")[0]
        if source in drawn:
            meanings[name] = source
        elif source in given:
            distributions[source], meanings[name] = given[source], source
        elif spread and value and name in parameters:
            distributions[name], meanings[name] = (value * (1 - spread), value * (1 + spread)), name
    if unused := [name for name in (*given, *drawn) if name not in meanings.values()]:
        raise ModelError(f"leave out the range of {listed(unused)}, as each parameter of that kind has one of its own")
    if spread and distributions.keys() <= given.keys():
        raise ModelError("leave out the spread, as each parameter has a range of its own")
    return distributions, meanings
