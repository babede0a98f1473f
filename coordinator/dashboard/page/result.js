// What came out? The certificate, the totals and the downloads.

import { byId, figure, fill, html } from "./dom.js";
import { bytes, capitalised, count, duration, number, scientific } from "./format.js";
import { callout, isOver, RUNS } from "./states.js";

const blobs = new Map();

/** A report carries its files with it. */
function download(file, label, carried) {
  if (carried && !blobs.has(file)) blobs.set(file, URL.createObjectURL(new Blob([carried[file]])));
  return html("a", { class: "button", href: blobs.get(file) ?? file, download: file }, `↓ ${label}`);
}

function certificate({ status, totals }) {
  const figures = `The optimality residual over all rows is ${scientific(totals.residual)}`;
  const tolerance = `the tolerance of ${scientific(status.tolerance, 6)}`;
  return status.status === "converged"
    ? callout(RUNS.converged, html("b", {}, "Certified. "), `${figures}, within ${tolerance}.`)
    : callout(RUNS.max_rounds, html("b", {}, "Not certified. "), `${figures}, against ${tolerance}.`);
}

function summary({ status, totals, model, tables }) {
  const sum = (field) => status.agents.reduce((total, agent) => total + agent[field], 0);
  const remarks = [...(model?.notes ?? [])];
  if (model?.event) {
    remarks.unshift(`The model predicts whether ${model.targets[0].name} is ${model.event}.`);
  }
  const place = status.entry ? `is sealed for ${status.entry.analyst}` : "stays with the sites";
  if (!model && !tables) remarks.push(`The ${status.product} ${place}, since the study does not publish it.`);
  return [
    html(
      "dl",
      { class: "figures totals" },
      figure("Rows", count(totals.rows), sum("left_out") > 0 && `${count(sum("left_out"))} left out`),
      figure("Rounds", count(totals.rounds), status.iterates && `${count(totals.iterations)} iterations`),
      figure(status.iterates ? "Solve time" : "Time", duration(totals.solve_seconds)),
      sum("bytes_sent") > 0 && figure("Sent", bytes(sum("bytes_sent"))),
      status.iterates && figure("Objective", number(totals.objective, 8)),
      model?.statistics.map(([label, value]) => figure(capitalised(label), number(value, 6))),
    ),
    remarks.map((remark) => html("p", { class: "remark" }, remark)),
  ];
}

export function showResult(state) {
  const { status, totals, model, tables, history, downloads } = state;
  byId("result").hidden = !totals && !history.round.length;
  fill(
    byId("downloads"),
    model && download("model.json", "Model (JSON)", downloads),
    tables && download("results.json", "Result (JSON)", downloads),
    status.iterates && download("history.csv", "History (CSV)", downloads),
  );
  const methods = (model ?? tables)?.methods;
  byId("methods").hidden = !methods;
  fill(byId("methods-text"), methods);
  const none = isOver(status)
    ? `The run ended without a ${status.product}.`
    : "The result appears here when the run ends.";
  fill(
    byId("certificate"),
    totals ? [status.iterates && certificate(state), summary(state)] : html("p", { class: "note" }, none),
  );
}
