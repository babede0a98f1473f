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

function summary({ status, totals, model }) {
  const sum = (field) => status.agents.reduce((total, agent) => total + agent[field], 0);
  const remarks = [...(model?.notes ?? [])];
  if (model?.positive.length) {
    remarks.unshift(`The model predicts whether ${model.targets[0].name} is ${model.positive.join(", ")}.`);
  }
  const place = status.entry ? `is sealed for ${status.entry.analyst}` : "stays with the sites";
  if (!model) remarks.push(`The model ${place}, since the study does not publish it.`);
  return [
    html(
      "dl",
      { class: "figures totals" },
      figure("Rows", count(totals.rows), sum("left_out") > 0 && `${count(sum("left_out"))} left out`),
      figure("Rounds", count(totals.rounds), `${count(totals.iterations)} iterations`),
      figure("Solve time", duration(totals.solve_seconds)),
      sum("bytes_sent") > 0 && figure("Sent", bytes(sum("bytes_sent"))),
      figure("Objective", number(totals.objective, 8)),
      model?.statistics.map(([label, value]) => figure(capitalised(label), number(value, 6))),
    ),
    remarks.map((remark) => html("p", { class: "remark" }, remark)),
  ];
}

export function showResult(state) {
  const { status, totals, model, history, downloads } = state;
  byId("result").hidden = !totals && !history.round.length;
  fill(
    byId("downloads"),
    model && download("model.json", "Model (JSON)", downloads),
    download("history.csv", "History (CSV)", downloads),
  );
  byId("methods").hidden = !model;
  fill(byId("methods-text"), model?.methods);
  const none = isOver(status)
    ? "The run ended without a model."
    : "The result appears here when the run ends.";
  fill(
    byId("certificate"),
    totals ? [certificate(state), summary(state)] : html("p", { class: "note" }, none),
  );
}
