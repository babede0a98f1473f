// Is it converging?

import { Chart, legend } from "./chart.js";
import { byId, fill } from "./dom.js";
import { count, number, scientific } from "./format.js";

const residuals = new Chart(byId("residuals"));
const objective = new Chart(byId("objective"));

export function showConvergence({ history, status }) {
  byId("convergence").hidden = !history.round.length;
  const x = { values: history.round, title: "Round", whole: true, from: 0 };
  const title = (at) =>
    `Round ${count(history.round[at])}${status.fits > 1 ? `, fit ${history.fit[at]}` : ""}`;
  const series = [
    { name: "Optimality residual", values: history.residual, style: "first" },
    { name: "Disagreement between neighbours", values: history.disagreement, style: "second" },
  ].slice(0, status.masked ? 1 : 2); // a masked run has no iterates that could disagree
  const plotted = status.masked ? "" : " and the disagreement between neighbours";
  const tolerance = scientific(status.tolerance, 6);
  const isPath = status.fits > 1; // its saw-tooth would cross out a label on the rule
  const rule = isPath ? [{ name: `Last fit's tolerance, ${tolerance}`, style: "rule" }] : [];
  fill(byId("residual-legend"), legend([...series, ...rule]));
  residuals.draw({
    label: `The optimality residual${plotted} by round, on a log scale`,
    x,
    log: true,
    dotted: true,
    series,
    level: { value: status.tolerance, label: !isPath && `tolerance ${tolerance}` },
    read: (at) => [title(at), series.map((each) => ({ ...each, text: scientific(each.values[at], 3) }))],
  });
  fill(byId("objective-now"), number(history.objective.at(-1), 10));
  objective.draw({
    label: "The objective by round",
    x,
    dotted: true,
    series: [{ values: history.objective, style: "first" }],
    read: (at) => [title(at), [{ name: "Objective", text: number(history.objective[at], 12) }]],
  });
}
