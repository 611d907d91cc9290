"""The loops over batches of scenarios and over rows, in LLVM too, so that no Python runs between scenarios."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from runners.engines.llvm.assembly import Function, typed

# The fields of the array of 64-bit integers that describes a job. Strides count doubles.
STRIDES = ("value_row_stride", "value_column_stride", "out_scenario_stride", "out_row_stride", "out_column_stride")
_POINTERS = (
    "reset", "constants", "initial", "evaluate", "march", "report",
    "slots", "image", "values", "input_slots", "steps", "output_slots", "out", "stop",
)  # fmt: skip
_COUNTS = (
    "image_slots",
    "slot_count",
    "scenarios",
    "early_inputs",
    "inputs",
    "rows",
    "outputs",
    "steps_between_stop_checks",
)
FIELDS = _POINTERS + _COUNTS + STRIDES
MARCH = "void @march(ptr noalias %m, i64 %steps) noinline #0"


@contextmanager
def marching(function: Function) -> Iterator[None]:
    """The block writes an `evaluate` and an `advance`. So the loop turns where only the states are carried over."""
    with function.when(function.let("icmp sgt i64 %steps, 0")):
        function.do("call void @advance(ptr %m)")
        with function.loop(function.let("sub i64 %steps, 1")):
            yield
        function.do("call void @evaluate(ptr %m)")


def march() -> str:
    function = Function(MARCH)
    with marching(function):
        function.do("call void @evaluate(ptr %m)")
        function.do("call void @advance(ptr %m)")
    return function.finish()


class Driver:
    """It reaches a program through pointers, so one compile serves every model."""

    def __init__(self, lanes: int) -> None:
        self.lanes, self.vector = lanes, typed("double", lanes)
        self.function = function = Function("void @run(ptr %m, ptr %job) #0")
        self.job = {
            name: function.let(
                f"load {'ptr' if name in _POINTERS else 'i64'}, ptr {function.offset('%job', index, 'i64')}"
            )
            for index, name in enumerate(FIELDS)
        }
        self.slots = self.job["slots"]

    def text(self) -> str:
        function, job = self.function, self.job
        batches = function.let(f"udiv i64 {self.add(job['scenarios'], self.lanes - 1)}, {self.lanes}")
        with function.loop(batches) as batch:
            first = self.times(batch, self.lanes)
            filled = function.least(function.let(f"sub i64 {job['scenarios']}, {first}"), self.lanes)
            self.wipe()
            self.call("reset")
            self.write_inputs(first, filled, "0", job["early_inputs"])
            self.call("constants")
            self.call("initial")
            self.write_inputs(first, filled, job["early_inputs"], job["inputs"])
            self.call("evaluate")
            with function.loop(job["rows"]) as row:
                self.march_to(row)
                self.call("report")
                self.read_outputs(first, filled, row)
        return function.finish()

    def add(self, a: str, b: str | int) -> str:
        return self.function.let(f"add i64 {a}, {b}")

    def times(self, a: str, b: str | int) -> str:
        return self.function.let(f"mul i64 {a}, {b}")

    def item(self, table: str, index: str) -> str:
        return self.function.let(f"load i64, ptr {self.function.offset(self.job[table], index, 'i64')}")

    def slot(self, number: str) -> str:
        return self.function.offset(self.slots, number, f"[{self.lanes} x double]")

    def call(self, section: str) -> None:
        self.function.do(f"call void {self.job[section]}(ptr %m)")

    def wipe(self) -> None:
        function, job = self.function, self.job
        with function.loop(job["image_slots"]) as slot:
            value = function.let(f"load double, ptr {function.offset(job['image'], slot)}")
            function.do(
                f"store {self.vector} {function.splat(value, 'double', self.lanes)}, ptr {self.slot(slot)}, align 8"
            )
        with function.loop(function.let(f"sub i64 {job['slot_count']}, {job['image_slots']}")) as slot:
            function.do(
                f"store {self.vector} zeroinitializer, ptr {self.slot(self.add(slot, job['image_slots']))}, align 8"
            )

    def write_inputs(self, first: str, filled: str, begin: str, end: str) -> None:
        """Spare lanes repeat the last scenario, so that they ask for no more memory or time than it does."""
        function, job = self.function, self.job
        with function.loop(function.let(f"sub i64 {end}, {begin}")) as count:
            column = self.add(count, begin)
            source = function.offset(job["values"], self.times(column, job["value_column_stride"]))
            target = self.slot(self.item("input_slots", column))
            with function.loop(self.lanes) as lane:
                scenario = self.add(first, function.least(lane, self.add(filled, -1)))
                function.copy(
                    function.offset(source, self.times(scenario, job["value_row_stride"])),
                    function.offset(target, lane),
                )

    def march_to(self, row: str) -> None:
        function, job = self.function, self.job
        is_first = function.let(f"icmp eq i64 {row}, 0")
        earlier = self.item("steps", function.let(f"select i1 {is_first}, i64 0, i64 {self.add(row, -1)}"))
        steps = function.let(
            f"sub i64 {self.item('steps', row)}, {function.let(f'select i1 {is_first}, i64 0, i64 {earlier}')}"
        )
        stride = job["steps_between_stop_checks"]
        with function.loop(self.add(function.let(f"udiv i64 {steps}, {stride}"), 1)) as stretch:
            stop = function.let(f"load volatile i64, ptr {job['stop']}")
            with function.when(function.let(f"icmp ne i64 {stop}, 0")):
                function.do("ret void")
                function.enter(function.label())
            left = function.let(f"sub i64 {steps}, {self.times(stretch, stride)}")
            function.do(f"call void {job['march']}(ptr %m, i64 {function.least(left, stride)})")

    def read_outputs(self, first: str, filled: str, row: str) -> None:
        function, job = self.function, self.job
        start = self.add(self.times(first, job["out_scenario_stride"]), self.times(row, job["out_row_stride"]))
        with function.loop(job["outputs"]) as column:
            source = self.slot(self.item("output_slots", column))
            target = function.offset(job["out"], self.add(start, self.times(column, job["out_column_stride"])))
            if self.lanes == 1:
                function.copy(source, target)
            else:
                with function.loop(filled) as lane:
                    place = function.offset(target, self.times(lane, job["out_scenario_stride"]))
                    function.copy(function.offset(source, lane), place)
