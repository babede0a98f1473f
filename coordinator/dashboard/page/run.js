// The page of one run: live, or frozen as its report.

import { showAgents, showEvents } from "./agents.js";
import { showCoefficients } from "./coefficients.js";
import { showConvergence } from "./convergence.js";
import { byId, fill } from "./dom.js";
import { showForest } from "./forest.js";
import { moment } from "./format.js";
import { goLive, Screen } from "./live.js";
import { showNetwork } from "./network.js";
import { showOverview } from "./overview.js";
import { showPath } from "./path.js";
import { showResult } from "./result.js";
import { isOver } from "./states.js";
import { showTables } from "./tables.js";

function showFooter({ status }) {
  const started = status.started !== null && `, started ${moment(status.started)}`;
  fill(byId("footer"), `${status.entry ? "Study" : "Run"} ${status.run}`, started);
}

const VIEWS = [
  [showOverview, "status", "options", "totals"],
  [showConvergence, "history"],
  [showNetwork, "status", "graph", "routes"],
  [showAgents, "status", "now"],
  [showEvents, "events"],
  [showResult, "status", "totals", "model", "tables", "history"],
  [showTables, "tables"],
  [showForest, "model"],
  [showCoefficients, "model"],
  [showPath, "model"],
  [showFooter, "status"],
];

function whenGone({ status }) {
  if (isOver(status)) return { isFinal: true, words: "This is the run's final state." };
  const waits = status.entry && status.started === null;
  return { words: waits ? "The study keeps its place." : "Agents that have started go on without it." };
}

const screen = new Screen(VIEWS);
const frozen = JSON.parse(byId("frozen").textContent);
const home = byId("home")?.getAttribute("href");
if (frozen) screen.show(frozen, "Report");
else goLive(screen, whenGone, { home, rests: Boolean(home) });
