// A graph or a table, the author's or the user's, drawn from its description.

import { make, readable } from "./dom.js";
import { Graph } from "./graph.js";
import { Table } from "./table.js";

/** The element fills its parent. `heading` stands in place of the title. Only a comparative display shows earlier runs. */
export function makeDisplay(display, model, heading = display.title && make("h3", {}, display.title)) {
  const series = display.series.map((one) => ({ ...one, title: readable(one.title || one.column) }));
  const columns = [...new Set(series.map((one) => one.column))];
  const needed = display.type === "scatter" ? 2 : 1;
  const Kind = display.kind === "table" ? Table : Graph;
  const view = series.length < needed ? null : new Kind({ ...display, series }, model);
  const lack = needed > 1 ? "Plotting one variable against another takes two." : "There is no variable to show.";
  const parts = view?.parts ?? [make("p", { className: "hint nothing" }, lack)];
  const notes = display.notes?.length && make("p", { className: "hint notes" }, display.notes.join(" "));
  return {
    element: make("figure", { className: "display" }, heading, ...parts, notes),
    columns,
    draw(runs) {
      // A display that is newer than the run waits for the next.
      if (columns.every((column) => runs.at(-1).columns.has(column)))
        view?.draw(display.comparative ? runs : runs.slice(-1));
    },
    destroy() {
      view?.destroy();
      this.element.remove();
    },
  };
}
