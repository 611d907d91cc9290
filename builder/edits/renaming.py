"""`del model[name]` and `model.rename`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from builder.edits import coflows
from builder.edits.declaring import valid_name
from builder.edits.expecting import changed_expectations
from builder.edits.journal import Journal
from builder.edits.presenting import follow_name
from builder.edits.removing import take_out
from builder.equations import builtin_traits, tree
from builder.equations.equation import Equation
from builder.equations.parser import replace_names
from builder.equations.tree import Name
from builder.errors import ModelError, located
from builder.model.companions import arrival_of, is_coflow_part
from builder.model.data import Connection
from builder.model.scopes import Scope
from builder.model.users import users_of
from builder.model.variables import Flow, Stock, Variable
from builder.names import display, key


class Remove(NamedTuple):
    """Takes a variable out of the model, with any that were made for it. Equations that use it are left as they are."""

    name: str

    def perform(self, root: Scope, journal: Journal) -> None:
        scope, variable = root.locate(self.name)
        if scope is not root:
            raise ModelError("it is in a module; delete it from that module's model", variable=self.name)
        if not coflows.is_awaited(variable):
            coflows.refuse_coflow_part(variable)
        arrival = arrival_of(root.model, variable) if isinstance(variable, Flow) else None
        for gone in [*coflows.parts_of(root, variable), variable, *([] if arrival is None else [arrival])]:
            take_out(root, journal, gone)
        coflows.follow_flows(root, journal)


class Rename(NamedTuple):
    """Gives a variable a new name, wherever the model uses it. Those that are named after it follow."""

    old: str | Variable
    new: str

    def perform(self, root: Scope, journal: Journal) -> None:
        (home, variable), new = root.locate(self.old), self.new
        with located(variable=home.label_of(variable)):
            # A variable stays in its module, so that may be named or left out.
            is_qualified = isinstance(new, str) and home.prefix and new.casefold().startswith(home.prefix.casefold())
            name = valid_name(new[len(home.prefix) :] if is_qualified else new)
            is_flow_of_coflow = isinstance(variable, Flow) and is_coflow_part(variable)
            if is_flow_of_coflow or coflows.is_inflow_average(home, variable):
                raise ModelError("its name follows those of a coflow and of a flow; rename one of those")
            renamed = _rename(home, variable, name, journal)
        for coflow in coflows.near(home, *renamed):
            coflows.follow(_anew(home), journal, coflow)


def _anew(scope: Scope) -> Scope:
    """A scope remembers the connections, which a renaming may have changed."""
    return _anew(scope.parent).children[key(scope.name)] if scope.parent else Scope(scope.model)


def _rename(home: Scope, variable: Variable, name: str, journal: Journal) -> list[Variable]:
    """Gives all that it has renamed."""
    followers = list(coflows.names_that_follow(home, variable, display(name)))
    arrival = arrival_of(home.model, variable) if isinstance(variable, Flow) else None
    if arrival is not None and key(arrival.name) == key(f"{variable.name} in"):
        followers.append((arrival, f"{name} in"))
    renaming = VariableRenaming(home, variable, name, journal)
    renaming.refuse_clash()
    renaming.apply()
    renamed = [variable]
    for follower, new in followers:
        if (taken := home.model.find(new)) is not None and coflows.is_awaited(taken) and taken is not follower:
            take_out(home, journal, taken)
        renamed += _rename(_anew(home), follower, new, journal)
    return renamed


class VariableRenaming:
    def __init__(self, home: Scope, variable: Variable, new: str, journal: Journal) -> None:
        self.home, self.variable, self.new, self.journal = home, variable, new, journal
        self.model, self.old_key, self.new_key = home.root.model, key(variable.name), key(new)
        self.macros = {key(macro.name) for macro in self.model.macros}
        self.scopes = list(home.root.all_scopes())
        qualified = f".{self.old_key}"
        self.users = [
            (scope, user)
            for scope in self.scopes
            for user in users_of(scope.model, self.old_key if scope is home else qualified, qualified, "")
        ]

    def refuse_clash(self) -> None:
        name, wanted = display(self.new), self.new_key
        if wanted == self.old_key:
            return
        taken = self.home.find(Name((self.new,))) or self.home.find(Name(tuple(self.new.split("."))))
        if taken:
            raise ModelError(f"the model already has the {taken[1].kind} '{taken[0].label_of(taken[1])}'")
        if what := ("a module" if wanted in self.home.children else self._other_meaning(wanted)):
            raise ModelError(f"'{name}' is the name of {what}; choose another")
        is_shadowing = wanted in builtin_traits.WITHOUT_ARGUMENTS or (
            wanted in builtin_traits.ALL and self._is_function()
        )
        if wanted in builtin_traits.RESERVED or is_shadowing:
            raise ModelError(f"'{name}' is reserved in equations; choose another name")

    def apply(self) -> None:
        """References go first, while the old name still finds the variable."""
        for scope, user in self.users:
            if self.old_key in user.mentioned or "" in user.mentioned:
                self.journal.set(user, **user.changed_fields(partial(self._in_equation, scope, user)))
            if isinstance(user, Stock) and self.variable.kind != "stock":
                self._in_flows(scope, user)
        for spec in ("start", "stop", "dt"):
            if isinstance(value := getattr(self.model, spec), Equation):
                self.journal.set(self.model, **{spec: self._in_equation(self.home.root, None, value)})
        for scope in self.scopes:
            if scope.model.expectations:
                self._in_expectations(scope)
            self._in_connections(scope)
        follow_name(self.journal, self.home, self.variable, self.new)
        self._in_variable()

    def _other_meaning(self, name: str) -> str | None:
        if name in self.macros:
            return "a macro"
        if name in self.model.dimensions:
            return "a dimension"
        holders = (dimension.name for dimension in self.model.dimensions.values() if name in dimension.positions)
        return next((f"an element of '{holder}'" for holder in holders), None)

    def _is_function(self) -> bool:
        nodes = (
            (scope, node)
            for scope, user in self.users
            for item in user.equations(settings=True, layers=True)
            for node in tree.walk(item.tree)
        )
        is_called = any(isinstance(node, tree.Call) and self._means_it(scope, node.function) for scope, node in nodes)
        return is_called or self.variable.standalone

    def _means_it(self, scope: Scope, name: Name) -> bool:
        found = scope.find(name) if self.old_key in (name.keys[-1], ".".join(name.keys)) else None
        return found is not None and found[1] is self.variable

    def _renamed(self, name: Name) -> Name:
        """A name whose dots are its own has no module before it."""
        return Name((*name.parts[:-1], self.new) if name.keys[-1] == self.old_key else (self.new,))

    def _in_equation(self, scope: Scope, owner: Variable | None, equation: Equation) -> Equation:
        # Each use becomes a numbered mark, so that the parser can tell what part it plays.
        uses: dict[Name, Name] = {}

        def marked(name: Name, is_called: bool) -> str | None:
            if not self._means_it(scope, name):
                return None
            uses[mark := Name((f"\ue000{len(uses)}",))] = name
            return tree.to_text(mark) + ("(" if is_called else "")

        text = replace_names(equation.text, marked)
        if not uses:
            return equation
        is_ambiguous = self.old_key in builtin_traits.ALL or self._other_meaning(self.old_key)
        others = set(self._other_uses(scope, owner, Equation(text).tree, uses)) if is_ambiguous else set()
        marks = iter(uses)

        def renamed(name: Name, is_called: bool) -> str | None:
            is_use = self._means_it(scope, name) and next(marks) not in others
            return tree.to_text(self._renamed(name)) + ("(" if is_called else "") if is_use else None

        return Equation(replace_names(equation.text, renamed))

    def _other_uses(
        self, scope: Scope, owner: Variable | None, marked: tree.Expression, uses: dict[Name, Name]
    ) -> Iterator[tree.Expression]:
        """The marks that stand for a builtin, macro, dimension or element of the same name, as the compiler decides."""
        own_dimensions = [] if owner is None else list(map(key, owner.dimensions))
        for node in tree.walk(marked):
            if isinstance(node, tree.Wildcard) and node.dimension is not None:
                yield node.dimension
            elif isinstance(node, tree.Call):
                wins = self.variable.standalone and len(node.arguments) == 1
                is_builtin = self.old_key in builtin_traits.ALL and not wins
                is_unqualified = node.function in uses and len(uses[node.function].keys) == 1
                if is_unqualified and (is_builtin or self.old_key in self.macros):
                    yield node.function
            elif isinstance(node, tree.Subscript) and isinstance(node.target, Name):
                found = scope.find(uses.get(node.target, node.target))
                array = found[1] if found else owner
                if array is None:
                    continue
                for index, name in zip(node.indices, array.dimensions):
                    dimension = self.model.dimensions.get(key(name))
                    if self.old_key in own_dimensions or (dimension and self.old_key in dimension.positions):
                        yield from index.children() if isinstance(index, tree.Range) else (index,)

    def _in_expectations(self, scope: Scope) -> None:
        renamed = changed_expectations(scope, lambda owner, old: self._in_equation(owner.scope, owner.variable, old))
        self.journal.set(scope.model, expectations=renamed)

    def _in_connections(self, scope: Scope) -> None:
        for name, module in scope.model.modules.items():
            ends = (end for connection in module.connections for end in connection)
            if self.old_key in module.mentioned and any(self._means_it(scope, end) for end in ends):
                connections = tuple(
                    Connection(*(self._renamed(end) if self._means_it(scope, end) else end for end in connection))
                    for connection in module.connections
                )
                modules = {**scope.model.modules, name: replace(module, connections=connections)}
                self.journal.set(scope.model, modules=modules)

    def _in_flows(self, scope: Scope, stock: Stock) -> None:
        def renamed(flow: str) -> str:
            name = scope.flow_name(flow)
            return ".".join(self._renamed(name).parts) if self._means_it(scope, name) else flow

        if any(key(flow).endswith(self.old_key) for flow in stock.inflows + stock.outflows):
            self.journal.set(
                stock, inflows=tuple(map(renamed, stock.inflows)), outflows=tuple(map(renamed, stock.outflows))
            )

    def _in_variable(self) -> None:
        variable, model = self.variable, self.home.model
        may_draw = not variable.mentioned.isdisjoint(builtin_traits.RANDOM | self.macros)
        draws_as = self._draws_name() if may_draw else ""
        self.journal.set(
            variable,
            name=self.new,
            draws_as="" if draws_as.casefold() == display(self.new).casefold() else draws_as,
            read_as=variable.read_as or ("" if variable.place.line is None else variable.name),
        )
        self.journal.move(model, self.old_key, self.new_key)

    def _draws_name(self) -> str:
        """The scope reads every variable to find it, which matters only if another draws under this one's name."""
        if any(key(user.draws_as) == self.old_key for _, user in self.users):
            return self.home.draws_name(self.variable)
        return self.variable.draws_as or self.variable.label
