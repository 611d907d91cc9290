"""A model that also computes how each variable would have changed, had just one of its inputs changed.

Each input gets a probe, which holds its value of one DT ago, or its present value if it is selected. Each
variable gets a shadow: its own equation over the probes. Inputs that have no reader in common share a selection,
and selections that reach no element in common are made at once.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import Any

import networkx as nx
import numpy as np

from builder.equations import tree
from builder.equations.builtin_traits import READ_ONCE
from builder.equations.equation import Equation
from builder.model.scopes import Scope
from builder.model.targets import Target
from builder.model.variables import Converter, Stock
from builder.names import element_label, key
from builder.public_model import Model
from runners.analysis.loops.cuts import Cut, find_cuts, uncut_copy
from runners.analysis.loops.unfolding import Unfolding
from runners.analysis.rewriting import builtin_called, flattened, rewrite
from runners.analysis.sparsity import Groups, dependence
from runners.compiler.clock import Clock
from runners.simulation import Simulation

SELECTOR = "(selected input)"
NONE_SELECTED, ALL_SELECTED = -1, -2
# Work is counted in a program's operations, of which a core does about 2e9 in a second.
_MOST_WORK, _MOST_NUMBERS = 6e10, 30_000_000
_SAMPLE_SHARE, _FEWEST_TIMES = 0.1, 12


class ProbedModel:
    """`graph` holds the links between the variables that lie on loops, by label.

    A link is of the kind "equation", "inflow", "outflow", "passes" (its input goes through unchanged, now or later),
    "opaque", or "cut" (a stock limits a flow in a way that no equation here describes).
    The selections from `first[label]` on select that variable's elements in turn. `constants` need no probes.
    """

    def __init__(self, model: Model, overrides: Any, constants: set[str], clock: Clock) -> None:
        self._constants = constants
        self._sizes: dict[str, int] = {}
        self.model, self.overrides = flattened(model, overrides)
        self.unfolding = Unfolding(self.model, clock)
        root = Scope.of(self.model)
        self.targets = {scope.label_of(item): Target(scope, item) for scope, item in root.all_variables()}
        self._subscripts = {key(name) for dim in self.model.dimensions.values() for name in (dim.name, *dim.elements)}
        self.all_links = self._links(root)
        self._cuts: dict[str, list[Cut]] = {}
        for cut in find_cuts(self.model, self.overrides):
            self._link_cut(cut)
        self.graph = self._on_loops(self.all_links)
        computed = {effect for _, effect, kind in self.graph.edges(data="kind") if kind in ("equation", "cut")}
        self.shadows = [label for label in self.graph if label in computed]
        self.first = self._share_selections()
        self.model.add(Converter(name=SELECTOR, equation=Equation.of(ALL_SELECTED)))
        self._probed: set[str] = set()
        for label in self.shadows:
            self._add_shadow(self.targets[label])

    def size(self, label: str) -> int:
        if label not in self._sizes:
            self._sizes[label] = len(self.targets[label].positions)
        return self._sizes[label]

    def elements(self, label: str) -> list[str]:
        names = product(*(dimension.elements for dimension in self.targets[label].dimensions))
        return [element_label(label, elements) for elements in names]

    def _links(self, root: Scope) -> nx.DiGraph:
        graph = nx.DiGraph()
        graph.add_nodes_from(self.targets)
        driven = {}
        for label, (scope, variable, _) in self.targets.items():
            if source := scope.feed_of(variable):
                if label not in self.overrides:
                    graph.add_edge(source[0].label_of(source[1]), label, kind="passes")
            elif label in self.unfolding.lags:
                graph.add_edge(self.unfolding.lags[label], label, kind="passes")
                for time in self.unfolding.delay_times.get(label, ()):
                    graph.add_edges_from(product(self._read(scope, time), [label]), kind="opaque")
            elif isinstance(variable, Stock):
                for kind, flow in [*product(["inflow"], variable.inflows), *product(["outflow"], variable.outflows)]:
                    if found := scope.find(scope.flow_name(flow)):
                        graph.add_edge(found[0].label_of(found[1]), label, kind=kind)
                        if kind == "outflow" and variable.discrete:
                            driven[found[0].label_of(found[1])] = label
                for equation in variable.settings():
                    graph.add_edges_from(product(self._read(scope, equation.tree), [label]), kind="opaque")
            elif label not in self.overrides:
                kind = "opaque" if label in self.unfolding.opaque else "equation"
                for equation in variable.equations():
                    graph.add_edges_from(product(self._read(scope, equation.tree), [label]), kind=kind)
        for flow, stock in driven.items():
            graph.add_edges_from(list(graph.in_edges(flow)), kind="opaque")
            graph.add_edge(stock, flow, kind="passes")
        return graph

    def _link_cut(self, cut: Cut) -> None:
        """Gives the flow's shadow the stock's limit, unless flows would then depend on each other within a step."""
        links, flow, stock = self.all_links, cut.scope.label_of(cut.flow), cut.scope.label_of(cut.stock)
        causes = self._read(cut.scope, cut.limited(tree.number(0)))
        same_step = nx.subgraph_view(links, filter_edge=lambda *link: links.edges[link]["kind"] == "equation")
        if cut.has_equation and flow not in self.overrides and nx.descendants(same_step, flow).isdisjoint(causes):
            self._cuts.setdefault(flow, []).append(cut)
            links.add_edges_from(product(causes, [flow]), kind="equation")
        elif not links.has_edge(stock, flow):
            links.add_edge(stock, flow, kind="cut")

    @staticmethod
    def _on_loops(graph: nx.DiGraph) -> nx.DiGraph:
        group = {label: number for number, part in enumerate(nx.strongly_connected_components(graph)) for label in part}
        return nx.DiGraph([edge for edge in graph.edges(data=True) if group[edge[0]] == group[edge[1]]])

    def _share_selections(self) -> dict[str, int]:
        """Greedy graph colouring: two inputs of one equation never have the same selection.

        That holds too for an input that is not on a loop with the equation, but is selected for a loop of its own.
        """
        first: dict[str, int] = {}
        links, shadows = self.all_links, set(self.shadows)
        for label in self.graph:
            readers = [reader for reader in links.succ[label] if reader in shadows]
            neighbours = {cause for reader in readers for cause in links.pred[reader] if cause in first}
            start, size = 0, self.size(label)
            for neighbour in sorted(neighbours, key=first.__getitem__):
                if first[neighbour] < start + size:
                    start = max(start, first[neighbour] + self.size(neighbour))
            if any(link["kind"] == "equation" for link in self.graph.succ[label].values()):
                first[label] = start
        return first

    def _read(self, scope: Scope, node: tree.Expression) -> list[str]:
        labels: list[str] = []
        self._over_probes(scope, node, labels)
        return labels

    def _over_probes(
        self, scope: Scope, node: tree.Expression, read: list[str], index: bool = False
    ) -> tree.Expression:
        """The expression with probes for its variables, whose labels are added to `read`."""
        if isinstance(node, tree.Name):
            found = None if index and node.keys[-1] in self._subscripts else scope.find(node)
            if not found or found[0].label_of(found[1]) in self._constants:
                return node
            read.append(found[0].label_of(found[1]))
            return tree.Name(("", *found[0].path, f"{found[1].name} (probe)"))
        function = builtin_called(scope, node) or ""
        if function in READ_ONCE:
            return node
        if isinstance(node, tree.Subscript):
            indices = tuple(self._over_probes(scope, item, read, True) for item in node.indices)
            return tree.Subscript(self._over_probes(scope, node.target, read), indices)
        if isinstance(node, tree.Call) and function.startswith("lookup"):
            curve, *others = node.arguments
            return tree.Call(node.function, (curve, *(self._over_probes(scope, item, read) for item in others)))
        return tree.with_children(node, lambda child: self._over_probes(scope, child, read, index))

    def _add_shadow(self, target: Target) -> None:
        scope, variable, _ = target
        shadow = scope.model.add(uncut_copy(variable, f"{variable.name} (shadow)"))
        for cut in self._cuts.get(scope.label_of(variable), ()):
            rewrite(shadow, lambda node, _: cut.limited(node))  # noqa: B023 - called at once
        read: list[str] = []
        rewrite(shadow, lambda node, _: self._over_probes(scope, node, read))
        for label in read:
            if label not in self._probed:
                self._probed.add(label)
                self._add_probe(label)

    def _add_probe(self, label: str) -> None:
        scope, variable, _ = self.targets[label]

        def add(role: str, value: Any) -> Converter:
            name = f"{variable.name} ({role})"
            return scope.model.add(Converter(name=name, equation=Equation.of(value), dimensions=variable.dimensions))

        selector = tree.Name(("", SELECTOR))
        selected = tree.binary("=", selector, tree.number(ALL_SELECTED))
        if label in self.first:
            selected |= tree.binary("=", selector, add("group", ALL_SELECTED).as_expression())
        add("probe", tree.if_then_else(selected, variable.as_expression(), tree.call("PREVIOUS", variable, 0)))


class PartialChanges:
    """Walks a probed model through one run, and at chosen `steps` reads its shadows under every selection.

    `values` holds the `variables` and then the shadows: before and after each of those steps, by step and column.
    If it is too much work to make every selection at every step, it takes a sample of the steps, and makes only the
    first `count` of the selections.
    """

    def __init__(self, probed: ProbedModel, variables: list[str]) -> None:
        shadows = [f"{label} (shadow)" for label in probed.shadows]
        simulation = Simulation(probed.model, probed.overrides, variables=[*variables, *shadows], times="final")
        self.simulation, last = simulation, simulation.clock.steps
        self._shadows = simulation.output_slots[sum(map(probed.size, variables)) :]
        self.count = max((start + probed.size(label) for label, start in probed.first.items()), default=0)
        work = 4e4 + simulation.row_work + 10 * len(self._shadows)
        self.count = min(self.count, max(1, int(_MOST_WORK / work / _FEWEST_TIMES)))
        symbols, program = simulation.compiled.symbols, simulation.loaded.runner.program
        self._selections = {
            own.array: range(start, min(start + probed.size(label), self.count))
            for label, start in probed.first.items()
            if (own := symbols.get(f"{label} (group)")) and own.array in program.layout.first_slot
        }
        outputs = [symbols[name].reported for name in shadows]
        masks = dependence(program.assignments("evaluate", "report"), self._selections, outputs)
        self._groups = Groups(masks, self.count)
        # A step keeps a number for each link, and two for each column.
        numbers = max(len(simulation.columns), sum(map(int.bit_count, masks)) / 2)
        affordable = min(_MOST_NUMBERS / numbers, _MOST_WORK / work / (len(self._groups) + 1))
        times = last if last <= affordable else min(last, max(_FEWEST_TIMES, int(affordable * _SAMPLE_SHARE)))
        self.steps = np.unique(np.linspace(last, 1, times).round().astype(int))
        self._found: list[list[tuple[np.ndarray, np.ndarray]]] = [[] for _ in range(len(self._groups))]
        self._walk()

    def _walk(self) -> None:
        simulation, rows = self.simulation, {}
        run, chosen = simulation.ensemble(rows=len(self.steps) * (len(self._groups) + 2)), set(self.steps.tolist())
        for array, selections in self._selections.items():
            groups = np.full(array.size, np.nan)
            groups[: len(selections)] = self._groups.group_of[selections]
            run.write(run.slots_of(array), groups)
        # Shadows are results that no state depends on, unless one holds a builtin with a state of its own.
        selector = run.compiled.symbols[SELECTOR].array
        moves_states = any(selector in assignment.reads for assignment in run.program.assignments("evaluate"))
        sections, slots = ("evaluate", "report") if moves_states else ("report",), run.slots_of(selector)

        def shadows(group: int) -> np.ndarray:
            run.slots()[slots] = group
            run.recompute(sections)
            return run.slots()[self._shadows]

        for step in np.union1d(self.steps - 1, self.steps).tolist():
            run.advance(step - run.step)
            rows[step] = run.slots()[simulation.output_slots]
            if step in chosen and self.count:
                base = shadows(NONE_SELECTED)
                for group, found in enumerate(self._found):
                    change = shadows(group) - base
                    (columns,) = (change != 0).nonzero()
                    found.append((columns, change[columns]))
                shadows(ALL_SELECTED)
        self.values = np.array([[rows[step - back] for step in self.steps] for back in (1, 0)])

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each selection: the columns of the shadows that it ever moved, and by step how far."""
        by_selection: list[dict[int, np.ndarray]] = [{} for _ in range(self.count)]
        for group, found in enumerate(self._found):
            columns, changes = (np.concatenate(parts) for parts in zip(*found))
            moved, places = np.unique(columns, return_inverse=True)
            table = np.zeros((len(found), len(moved)))
            table[np.repeat(np.arange(len(found)), [len(part) for part, _ in found]), places] = changes
            for selection, column, series in zip(self._groups.causes(group, moved), moved.tolist(), table.T):
                # A shadow that is NaN seems to move whatever is selected.
                if selection >= 0:
                    by_selection[selection][column] = series
        for own in by_selection:
            yield np.array(list(own), int), np.reshape(list(own.values()), (len(own), len(self.steps))).T
