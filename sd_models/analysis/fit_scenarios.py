"""Between a fit's own numbers and the overrides and tables of scenarios that the rest of the package takes."""

from __future__ import annotations

import base64
import json
import tempfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from builder.errors import ModelError, did_you_mean, diverted_warnings, listed
from builder.model.targets import Targets
from builder.names import key
from builder.public_model import Model
from runners.analysis.calibration.observations import Observations
from runners.analysis.filtering.fit import FilteredFit
from runners.analysis.filtering.present import Present
from runners.results.labels import FITTED_WITH
from runners.scenarios.designs import Design, Listed
from runners.scenarios.fitted_with import PRESENT_TIME, FittedWith
from runners.scenarios.onward import require_columns
from runners.scenarios.reading import Scenarios, as_design
from sd_models.analysis.draws import as_draws

_MOST_BYTES = 100_000_000


@dataclass(frozen=True)
class FittedScenarios:
    """`fitted_with` is the text of the overrides and run settings that the fit was made under.

    `filtered` is the fit, if the model is random.
    """

    data: Observations
    fitted_with: str | None
    filtered: FilteredFit | None

    def place_of(self, parameter: Any) -> int:
        """Among the fitted numbers."""
        names, target = self.data.layout.names, Targets.of(self.data.model).find(parameter)
        wanted, keys = key(target.label if target else str(parameter)), list(map(key, names))
        if wanted not in keys:
            hint = did_you_mean(str(parameter), names)
            raise ModelError(f"'{target.label if target else parameter}' is not one of {listed(names)}{hint}")
        return keys.index(wanted)

    def overrides(self, parameters: dict[str, float]) -> dict[str, Any]:
        if per := self.data.layout.per:
            raise ModelError(f"no one run has the fitted {listed(per)} of every experiment; use overrides_for")
        return FittedWith.read(self.fitted_with).overrides | parameters

    def overrides_for(self, parameters: dict[str, float], experiment: Any) -> dict[str, Any]:
        own = self._inputs(np.array([list(parameters.values())]), experiment)
        return FittedWith.read(self.fitted_with).overrides | own.iloc[0].to_dict()

    def draws_for(self, draws: Scenarios, experiment: Any) -> pd.DataFrame:
        values = self.values_of(draws)
        return self._as_draws(self._inputs(values, experiment), values, self.data.experiments.find(experiment))

    @property
    def _noises(self) -> list[str]:
        """The headings of those that the draws hold."""
        return [] if self.filtered is None else self.filtered.names[len(self.filtered.estimate) :]

    def from_start(self, draws: Scenarios) -> pd.DataFrame:
        return self._from_start(as_design(draws, Targets.of(self.data.model)))

    def _from_start(self, design: Design) -> pd.DataFrame:
        table = design[:].drop(columns=[PRESENT_TIME, *self._noises], errors="ignore")
        table.attrs = {} if self.fitted_with is None else {FITTED_WITH: self.fitted_with}
        return table

    def draws_of(self, values: np.ndarray) -> pd.DataFrame:
        """From rows of the fitted numbers and the noises."""
        names = self.data.layout.names
        table = pd.DataFrame(values[:, : len(names)], columns=names)
        return self._as_draws(table, values, None if self.data.experiments.headings else 0)

    def _as_draws(self, table: pd.DataFrame, values: np.ndarray, experiment: int | None) -> pd.DataFrame:
        """Draws of a random model gain its noises. Those of one experiment also gain what gives their present state."""
        text, fit = self.fitted_with, self.filtered
        if fit is not None:
            table[self._noises] = values[:, len(fit.estimate) :]
            table[PRESENT_TIME] = self.data.points.times.max()
        if fit is not None and experiment is not None:
            present = Present.of(fit, experiment)
            table[PRESENT_TIME] = present.time
            more = {"present": present._asdict(), "model": _packed(self.data.model)}
            text = json.dumps({"overrides": {}} | json.loads(text or "{}") | more)
        if text is not None:
            table.attrs[FITTED_WITH] = text
        return table.rename_axis("scenario")

    def _inputs(self, values: np.ndarray, experiment: Any) -> pd.DataFrame:
        layout, chosen = self.data.layout, self.data.experiments.find(experiment)
        return pd.DataFrame(layout.scenarios(values)[chosen :: len(layout.places)], columns=layout.inputs)

    def values_of(self, draws: Scenarios) -> np.ndarray:
        """With a column for each fitted number, and for a random model each noise too."""
        data, names = self.data, self.data.layout.names
        design = as_design(draws, Targets.of(data.model))
        theirs, ours = (FittedWith.read(text).overrides for text in (design.fitted_with, self.fitted_with))
        if theirs and theirs != ours:
            raise ModelError("these draws were fitted with other overrides than this fit's; draw from this fit")
        table = self._from_start(design)
        # A number that belongs to one experiment is not a variable of the model.
        if not data.layout.per:
            table = as_draws(data.model, Listed(table), data.overrides)
        require_columns(design, self._noises)
        table = table.assign(**{name: design[:][name].to_numpy() for name in self._noises})
        names = [*names, *self._noises]
        if set(table.columns) != set(names):
            raise ModelError(f"the draws must set just what was fitted, {listed(names)}, not {listed(table)}")
        values = table[names].apply(pd.to_numeric, errors="coerce").to_numpy(float)
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise ModelError(f"row {row} of the draws (counting from 0) has no finite number for '{names[column]}'")
        return values


def _packed(model: Model) -> str | None:
    """The model of a community as compressed XMILE, since `assess_cull` is given no model. For any other, None."""
    from builder.xmile.write.writer import to_xmile

    if not any(variable.kind == "stock" and model.find(f"K {variable.name}") is not None for variable in model):
        return None
    return base64.b64encode(zlib.compress(to_xmile(model, views=False), 9)).decode("ascii")


def unpacked(text: str) -> Model:
    from builder.xmile.read.reader import read_xmile

    try:
        document = zlib.decompressobj().decompress(base64.b64decode(text), _MOST_BYTES)
    except (TypeError, ValueError, zlib.error):
        raise ModelError(f"'{FITTED_WITH}' is not as a fit wrote it; save the draws again") from None
    with tempfile.TemporaryDirectory() as folder, diverted_warnings():
        path = Path(folder, "fitted.xmile")
        path.write_bytes(document)
        return read_xmile(path)
