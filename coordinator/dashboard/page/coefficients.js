// The model's coefficients: a table with their standard errors and tests, or else with a bar in each row.

import { byId, fill, html, svg } from "./dom.js";
import { count, minus, number, shorten } from "./format.js";

let shown = null;

/** From a value to its place in the bars' column. Zero is always in view. */
function ruler(lines) {
  const finite = lines.map(({ value }) => value).filter(Number.isFinite);
  const [low, high] = [Math.min(0, ...finite), Math.max(0, ...finite)];
  return (value) => 1 + (98 * (value - low)) / (high - low || 1);
}

function bar({ value }, place) {
  const percent = (share) => `${share.toFixed(2)}%`;
  const [zero, end] = [place(0), place(value ?? 0)];
  const box = {
    x: percent(Math.min(zero, end)),
    width: percent(Math.abs(end - zero)),
    y: 7,
    height: 14,
    rx: 2,
  };
  return svg(
    "svg",
    { "aria-hidden": true },
    svg("line", { class: "cursor", x1: percent(zero), x2: percent(zero), y1: 0, y2: 28 }),
    svg("rect", { class: value < 0 ? "second" : "first", ...box }),
  );
}

const statistic = (value) => (Math.abs(value) < 1e6 ? minus(value.toFixed(2)) : number(value, 2));

/** Each has a title, and the text for a line that has an uncertainty. */
function inferenceColumns({ distribution }) {
  return [
    ["Standard error", ({ uncertainty }) => number(uncertainty.standard_error, 3)],
    ["95% interval", ({ interval }) => minus(interval)],
    distribution && [distribution, ({ uncertainty }) => statistic(uncertainty.statistic)],
    ["p", ({ p }) => p],
  ].filter(Boolean);
}

function fillTable(id, titles, rows) {
  const head = titles.map((title, at) => html(title ? "th" : "td", { class: at ? null : "text" }, title));
  fill(byId(id), html("thead", {}, html("tr", {}, head)), html("tbody", {}, rows));
}

const heading = (name) => html("th", { scope: "row", class: "text", title: name }, name);

function showTarget() {
  const target = shown.targets[byId("target").selectedIndex];
  const more = shown.inference && inferenceColumns(shown.inference);
  const place = ruler(target.lines.filter(({ term }) => term));
  const row = (line) =>
    html(
      "tr",
      { class: line.value === 0 ? "zero" : null },
      heading(line.name),
      html("td", {}, line.remark || number(line.value, 6)),
      more
        ? more.map(([, text]) => html("td", {}, line.uncertainty && text(line)))
        : html("td", { class: "bar" }, line.term && bar(line, place)),
    );
  const titles = ["Column", "Coefficient", ...(more ? more.map(([title]) => title) : [""])];
  fillTable("coefficients", titles, target.lines.map(row));
  const notes = [
    !more && `${count(target.nonzero)} of ${count(target.count)} are not zero`,
    target.largest && `the largest ${count(target.largest)} are shown`,
    shown.targets.length < shown.target_count && `the first ${shown.targets.length} targets are listed`,
    "in each column's own units",
  ];
  fill(byId("coefficients-note"), notes.filter(Boolean).join(" · "));
}

function showTests({ tests, inference }) {
  const cells = (test) =>
    [statistic(test.statistic), count(test.df), test.p].map((text) => html("td", {}, text));
  const titles = ["Term", inference.distribution === "t" ? "F" : "χ²", "df", "p"];
  fillTable("tests", titles, tests.map((test) => html("tr", {}, heading(test.term), cells(test))));
}

export function showCoefficients({ model }) {
  shown = model;
  byId("model").hidden = !model;
  byId("wald").hidden = !model?.tests.length;
  if (!model) return;
  if (model.tests.length) showTests(model);
  byId("target").hidden = model.targets.length < 2;
  fill(byId("target"), model.targets.map(({ name }) => html("option", {}, shorten(name, 40))));
  showTarget();
}

byId("target").addEventListener("change", showTarget);
