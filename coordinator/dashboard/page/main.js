// Keeps the latest snapshot, and redraws the views whose parts have changed.

import { showAgents, showEvents } from "./agents.js";
import { showCoefficients } from "./coefficients.js";
import { showConvergence } from "./convergence.js";
import { byId, fill } from "./dom.js";
import { showForest } from "./forest.js";
import { clock, moment } from "./format.js";
import { showNetwork } from "./network.js";
import { showOverview } from "./overview.js";
import { showPath } from "./path.js";
import { showResult } from "./result.js";
import { callout, isOver, RUNS } from "./states.js";
import { follow } from "./stream.js";
import { offerThemes } from "./theme.js";

function showFooter({ status }) {
  fill(byId("footer"), `Run ${status.run}`, status.started !== null && `, started ${moment(status.started)}`);
}

const VIEWS = [
  [showOverview, "status", "options", "totals"],
  [showConvergence, "history"],
  [showNetwork, "status", "graph", "routes"],
  [showAgents, "status", "now"],
  [showEvents, "events"],
  [showResult, "status", "totals", "model", "history"],
  [showForest, "model"],
  [showCoefficients, "model"],
  [showPath, "model"],
  [showFooter, "status"],
];

const state = {};

function show(parts, connection) {
  Object.assign(state, parts);
  document.querySelector("main").hidden = false;
  for (const [view, ...needs] of VIEWS) if (needs.some((part) => part in parts)) view(state);
  showConnection(connection);
}

function showConnection(label, notice) {
  document.body.dataset.connection = label.toLowerCase();
  fill(byId("connection"), label);
  fill(byId("offline"), notice);
}

function showLoss(why) {
  const over = state.status && isOver(state.status);
  const kept = over ? "This is the run's final state." : "Agents that have started go on without it.";
  const notice = {
    refused: "The coordinator asks for another token. Open the address that it printed.",
    gone: state.status
      ? `The coordinator has gone (last heard at ${
        clock(state.now)
      }). ${kept} The page picks up if it comes back.`
      : "The coordinator does not answer. The page keeps trying.",
  }[why];
  if (!over) document.title = "Offline · dn-admm";
  showConnection("Offline", callout({ ...RUNS.held, ...(over && { shape: "dash", tone: "quiet" }) }, notice));
}

offerThemes();
const frozen = JSON.parse(byId("frozen").textContent);
if (frozen) {
  show(frozen, "Report");
} else {
  // The cookie stands for the token from here on, which keeps it out of the history and off the screen.
  if (location.search) history.replaceState(null, "", location.pathname);
  // Not every proxy says that it speaks TLS, and then the cookie would go over plain HTTP too.
  if (location.protocol === "https:") {
    fetch(location.pathname, { method: "HEAD", headers: { "X-Forwarded-Proto": "https" } }).catch(() => {});
  }
  follow((parts) => show(parts, "Live"), showLoss);
}
