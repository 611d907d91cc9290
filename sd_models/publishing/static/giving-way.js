// The page asks for one run at a time, and for the next only when that has ended. A long run must not make it wait.

import { markRunsStale } from "./runner.js";
import { Runs } from "./runs.js";

const { update } = Runs.prototype;

Runs.prototype.update = function () {
  markRunsStale();
  return update.call(this);
};
