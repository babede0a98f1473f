// The forest plot: each comparison's estimate and interval, as a ratio where the model has those.
// Places are on the scale of the coefficients, which is the logarithm of a ratio.

import { byId, fill, html, svg } from "./dom.js";
import { capitalised, count, minus, number } from "./format.js";
import { axis, plottable } from "./scales.js";

const REACH = Math.log(20); // how far past the outermost ratio an interval is drawn
const MOST_TICKS = 7;
const SQUARE = { class: "estimate", x: -4, y: -4, width: 8, height: 8 };

const percent = (share) => `${(100 * share).toFixed(2)}%`;

/** Round ratios, as many as there is room for. */
function ratioTicks(low, high) {
  const powers = (step, mantissas) => {
    const first = Math.floor(low / Math.LN10 / step);
    const length = Math.min(MOST_TICKS + 2, Math.ceil(high / Math.LN10 / step) - first + 1);
    return Array.from({ length }, (_, at) => mantissas.map((m) => m * 10 ** ((first + at) * step))).flat();
  };
  const decades = Math.ceil((high - low) / Math.LN10 / (MOST_TICKS - 1));
  const even = axis([Math.exp(low), Math.exp(high)], { most: MOST_TICKS - 2 }).ticks;
  const choices = high - low < Math.log(6)
    ? [even.map(({ value }) => value)]
    : [powers(1, [1, 2, 5]), powers(1, [1, 3]), powers(decades, [1])];
  const isInView = (ratio) => low <= Math.log(ratio) && Math.log(ratio) <= high;
  const inView = choices.map((ratios) => ratios.filter(isInView));
  return inView.find((ratios) => ratios.length <= MOST_TICKS) ?? inView.at(-1);
}

function scaleOf(lines, isRatio) {
  const drawn = (values) => [0, ...values.filter((value) => plottable(value))];
  const ends = drawn(lines.flatMap(({ uncertainty }) => [uncertainty?.low, uncertainty?.high]));
  if (!isRatio) return axis(ends, { padded: true, most: MOST_TICKS - 2 });
  const values = drawn(lines.map(({ value }) => value));
  const least = Math.max(Math.min(...ends), Math.min(...values) - REACH);
  const most = Math.min(Math.max(...ends), Math.max(...values) + REACH);
  const margin = 0.04 * (most - least) || 1;
  const [low, high] = [Math.max(least - margin, -700), Math.min(most + margin, 700)];
  const at = (value) => (value - low) / (high - low);
  const tick = (ratio) => ({ at: at(Math.log(ratio)), label: number(ratio, 10) });
  return { at, ticks: ratioTicks(low, high).map(tick) };
}

function marks({ value, uncertainty, remark }, { at, ticks }) {
  const place = (end) => percent(Math.min(1, Math.max(0, at(end))));
  const upright = (share, kind) =>
    svg("line", { class: kind, x1: percent(share), x2: percent(share), y2: "100%" });
  const pinned = (end, shape) => svg("svg", { x: place(end), y: "50%" }, shape);
  const arrow = (end, back) => pinned(end, svg("path", { class: "whisker", d: `M${back} -4L0 0L${back} 4` }));
  const { low, high } = uncertainty ?? {};
  return [
    ticks.map((tick) => upright(tick.at, "grid")),
    upright(at(0), "null"),
    uncertainty && [
      svg("line", { class: "whisker", x1: place(low), x2: place(high), y1: "50%", y2: "50%" }),
      at(low) < 0 && arrow(low, 5),
      at(high) > 1 && arrow(high, -5),
    ],
    remark !== "left out" && pinned(value, svg("rect", SQUARE)),
  ];
}

const plot = (content) =>
  html("div", { class: "plot", "aria-hidden": true }, content && svg("svg", {}, content));
const cell = (role, text) => html("span", { role }, text);

export function showForest({ model }) {
  const lines = model?.inference ? model.targets[0].lines.filter(({ compares }) => compares) : [];
  byId("forest").hidden = !lines.some(({ uncertainty }) => uncertainty);
  if (byId("forest").hidden) return;
  const { ratio, errors } = model.inference;
  const [title, scale] = [capitalised(ratio ?? "estimate"), scaleOf(lines, ratio)];
  const terms = [...new Set(lines.map(({ term }) => term))];
  const look = ({ remark, term }) => `${remark && "unestimated"} ${terms.indexOf(term) % 2 ? "" : "shaded"}`;
  const row = (line) =>
    html(
      "div",
      { role: "row", class: look(line) },
      cell("rowheader", line.name),
      plot(marks(line, scale)),
      cell("cell", line.remark || minus(line.effect) || "too large to show"),
      cell("cell", line.p),
    );
  const titles = ["Term", `${title} (95% interval)`, "p"];
  const [first, ...others] = titles.map((text) => cell("columnheader", text));
  const labels = scale.ticks.map(({ at, label }) =>
    svg("text", { x: percent(at), y: 15, "text-anchor": "middle" }, label)
  );
  fill(byId("forest-title"), `${title}s`);
  fill(
    byId("forest-plot"),
    html("div", { role: "row" }, first, plot(), others),
    lines.map(row),
    html("div", { "aria-hidden": true }, html("span"), plot(labels)),
  );
  const { largest } = model.targets[0];
  const notes = [
    "per unit of each column",
    ratio && "logarithmic scale",
    largest && `the largest ${count(largest)} are shown`,
    `standard errors are ${errors}`,
  ];
  fill(byId("forest-note"), notes.filter(Boolean).join(" · "));
}
