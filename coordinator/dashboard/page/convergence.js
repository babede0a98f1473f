// Is it converging?

import { Chart, legend } from "./chart.js";
import { byId, fill } from "./dom.js";
import { count, number, scientific } from "./format.js";

const residuals = new Chart(byId("residuals"));
const objective = new Chart(byId("objective"));

function byResidual({ history, status }, title) {
  const iterates = !status.masked && history.disagreement.some(Boolean); // or nothing could disagree
  const series = [
    { name: "Optimality residual", values: history.residual, style: "first" },
    { name: "Disagreement between neighbours", values: history.disagreement, style: "second" },
  ].slice(0, iterates ? 2 : 1);
  const plotted = iterates ? " and the disagreement between neighbours" : "";
  return {
    label: `The optimality residual${plotted} by round, on a log scale`,
    log: true,
    series,
    level: { value: status.tolerance, label: `tolerance ${scientific(status.tolerance, 6)}` },
    read: (at) => [title(at), series.map((each) => ({ ...each, text: scientific(each.values[at], 3) }))],
  };
}

// The residual jumps with each penalty, so it says little of how far a path has come.
function byPenalties({ history, status }, title) {
  const total = status.fits - 2; // the first fit finds where the path starts, and the last is the chosen one
  const values = history.fit.map((fit) => Math.max(0, fit - 2));
  const done = { name: "Penalties done", values, style: "first" };
  return {
    label: "The number of penalties done by round",
    series: [done],
    padded: false,
    level: { value: total, label: "" },
    read: (at) => [title(at), [
      { ...done, text: `${count(values[at])} of ${count(total)}` },
      { name: "Optimality residual", text: scientific(history.residual[at], 3) },
    ]],
  };
}

export function showConvergence(state) {
  const { history, status } = state;
  byId("convergence").hidden = !history.round.length;
  const isPath = status.fits > 1;
  const x = { values: history.round, title: "Round", whole: true, from: 0 };
  const title = (at) => `Round ${count(history.round[at])}${isPath ? `, fit ${history.fit[at]}` : ""}`;
  const progress = (isPath ? byPenalties : byResidual)(state, title);
  fill(byId("convergence-title"), isPath ? "Progress" : "Convergence");
  fill(byId("residual-legend"), legend(progress.series));
  residuals.draw({ ...progress, x, dotted: true });
  fill(byId("objective-now"), number(history.objective.at(-1), 10));
  objective.draw({
    label: "The objective by round",
    x,
    dotted: true,
    series: [{ values: history.objective, style: "first" }],
    read: (at) => [title(at), [{ name: "Objective", text: number(history.objective[at], 12) }]],
  });
}
