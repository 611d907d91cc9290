"""Finds the variables that use a name, without a pass over the model."""

from __future__ import annotations

from collections.abc import Iterator

from builder.model.data import ModelData
from builder.model.index import Indexed
from builder.model.variables import Stock, Variable
from builder.names import key


def users_of(model: ModelData, *keys: str) -> list[Variable]:
    """At least those of its own variables that use one of the keys.

    They may mention it, list it as a flow, draw at random under it, or be named after it as a coflow's parts are.
    A key with a dot before it stands for its uses after the name of a module.
    """
    variables = indexed(model)
    return [user for user in variables.using(keys) if variables.get(key(user.name)) is user]


def indexed(model: ModelData) -> Indexed[Variable]:
    """The model's variables. They keep this form from now on, so only a model that is edited pays for it."""
    if isinstance(model.variables, Indexed):
        return model.variables
    variables = Indexed(model.variables, _names_in)
    model.replace_fields(variables=variables)
    return variables


def halves_of(name: str) -> Iterator[tuple[str, str]]:
    """Each way to read a name as "a with b" or "a per b", perhaps after "initial". It gives the keys of a and b."""
    words = key(name).split(" ")
    for at, word in enumerate(words):
        if word in ("with", "per"):
            first, second = " ".join(words[:at]), " ".join(words[at + 1 :])
            yield from {(first, second), (first.removeprefix("initial "), second)}


def _names_in(variable: Variable) -> Iterator[str]:
    flows = variable.inflows + variable.outflows if isinstance(variable, Stock) else ()
    for name in (*variable.mentioned, *map(key, flows)):
        yield name
        parts = name.split(".")
        yield from ("." + key(".".join(parts[start:])) for start in range(1, len(parts)))
    for halves in halves_of(variable.name):
        yield from halves
    if variable.draws_as:
        yield key(variable.draws_as)
