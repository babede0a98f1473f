// A line chart whose values can be read with the pointer or the arrow keys.

import { fill, html, svg } from "./dom.js";
import { axis, plottable } from "./scales.js";

const [TOP, RIGHT, BOTTOM] = [10, 12, 40];
const LETTER = 6.8; // pixels, in a tick's label
const MOST_DOTS = 40;

export function swatch(style) {
  const line = svg("path", { class: `line ${style}`, d: "M1 5h20" });
  return svg("svg", { class: "swatch", viewBox: "0 0 22 10", "aria-hidden": true }, line);
}

export const legend = (entries) => entries.map(({ name, style }) => html("span", {}, swatch(style), name));

/**
 * `draw` takes:
 *   label          what the chart shows, for those who cannot see it
 *   x              { values, title, log, reversed, whole, from }
 *   log, dotted    whether the vertical axis is logarithmic, and whether few points get a dot each
 *   padded         false for a count, whose axis should not run below zero
 *   series         [{ values, style, errors }], each as long as x.values
 *   level, marker  { value, label } for a horizontal and a vertical rule
 *   read(index)    [title, [{ name, text, style }]] for the tooltip
 */
export class Chart {
  constructor(box) {
    this.box = box;
    this.plot = svg("g");
    this.cursor = svg("g");
    this.tip = html("div", { class: "tip", role: "status" });
    this.chosen = null; // an x value, which outlasts a thinning of the points where an index would not
    box.append(svg("svg", { "aria-hidden": true }, this.plot, this.cursor), this.tip);
    box.tabIndex = 0;
    box.setAttribute("role", "group");
    for (const type of ["pointermove", "pointerdown"]) {
      box.addEventListener(type, (event) => this.point(event));
    }
    box.addEventListener("pointerleave", (event) => event.pointerType === "touch" || this.choose(null));
    box.addEventListener("blur", () => this.choose(null));
    box.addEventListener("keydown", (event) => this.press(event));
    new ResizeObserver(() => this.spec && this.draw(this.spec)).observe(box);
  }

  draw(spec) {
    this.spec = spec;
    const { clientWidth: width, clientHeight: height } = this.box;
    if (!width) return;
    this.box.setAttribute("aria-label", `${spec.label}. The arrow keys read its values.`);
    const spread = (
      { values, errors },
    ) => (errors ? values.flatMap((v, at) => [v - errors[at], v + errors[at]]) : values);
    const up = axis([...spec.series.flatMap(spread), spec.level?.value], {
      log: spec.log,
      padded: spec.padded ?? true,
      most: 5,
    });
    const left = 12 + LETTER * Math.max(...up.ticks.map((tick) => tick.label.length));
    const [right, bottom] = [width - RIGHT, height - BOTTOM];
    const along = axis([...spec.x.values, spec.x.from], {
      ...spec.x,
      most: Math.max(2, (right - left) / 70),
    });
    const across = (at) => +(left + (right - left) * (spec.x.reversed ? 1 - at : at)).toFixed(1);
    const down = (at) => +(bottom - (bottom - TOP) * at).toFixed(1);
    this.x = (value) => across(along.at(value));
    this.y = (value) => down(up.at(value));
    this.frame = { left, right, bottom };
    fill(
      this.plot,
      up.ticks.map(({ at, label }) => [
        svg("path", { class: "grid", d: `M${left} ${down(at)}H${right}` }),
        svg("text", { x: left - 8, y: down(at) + 4, "text-anchor": "end" }, label),
      ]),
      along.ticks.map(({ at, label }) =>
        svg("text", { x: across(at), y: bottom + 18, "text-anchor": "middle" }, label)
      ),
      svg("text", { x: (left + right) / 2, y: height - 4, "text-anchor": "middle" }, spec.x.title),
      spec.series.map((series) => this.curve(series)).reverse(),
      this.rules(),
    );
    this.choose(this.chosen);
  }

  curve({ values, style, errors }) {
    const { x, log } = this.spec;
    let [line, dots, bars, joined] = ["", "", "", false];
    values.forEach((value, at) => {
      const shown = plottable(value, log);
      if (shown) {
        const [px, py] = [this.x(x.values[at]), this.y(value)];
        line += `${joined ? "L" : "M"}${px} ${py}`;
        dots += `M${px} ${py}h.01`;
        if (errors && plottable(errors[at])) {
          bars += `M${px} ${this.y(value - errors[at])}V${this.y(value + errors[at])}`;
        }
      }
      joined = shown;
    });
    return [
      bars && svg("path", { class: `errors ${style}`, d: bars }),
      svg("path", { class: `line ${style}`, d: line }),
      this.spec.dotted && values.length <= MOST_DOTS && svg("path", { class: `points ${style}`, d: dots }),
    ];
  }

  rules() {
    const { level, marker } = this.spec;
    const { left, right, bottom } = this.frame;
    const rule = (
      d,
      place,
      label,
    ) => [svg("path", { class: "line rule", d }), svg("text", { class: "tag", ...place }, label)];
    const [x, y] = [marker && this.x(marker.value), level && this.y(level.value)];
    const side = x > (left + right) / 2 ? { x: x - 6, "text-anchor": "end" } : { x: x + 6 };
    return [
      level && rule(`M${left} ${y}H${right}`, { x: left + 6, y: y - 6 }, level.label),
      marker && rule(`M${x} ${TOP}V${bottom}`, { ...side, y: TOP + 14 }, marker.label),
    ];
  }

  nearest(pixel) {
    const gaps = this.spec.x.values.map((value) => Math.abs(this.x(value) - pixel));
    return gaps.indexOf(Math.min(...gaps));
  }

  point(event) {
    if (this.frame) {
      this.choose(this.spec.x.values[this.nearest(event.clientX - this.box.getBoundingClientRect().left)]);
    }
  }

  press(event) {
    const { values } = this.spec.x;
    const last = values.length - 1;
    const at = this.chosen === null ? last + 1 : this.index;
    const to = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: last }[event.key];
    if (event.key === "Escape") this.choose(null);
    if (to === undefined) return;
    event.preventDefault();
    this.choose(values[Math.max(0, Math.min(last, to))]);
  }

  choose(value) {
    const { x, series, log, read } = this.spec;
    this.chosen = x.values.length ? (value ?? null) : null;
    if (this.chosen === null) return [this.cursor, this.tip].forEach((part) => fill(part));
    const at =
      (this.index = x.values.includes(value) ? x.values.indexOf(value) : this.nearest(this.x(value)));
    const px = this.x(x.values[at]);
    const spot = ({ values, style }) =>
      plottable(values[at], log) &&
      svg("circle", { class: `spot ${style}`, cx: px, cy: this.y(values[at]), r: 4 });
    fill(
      this.cursor,
      svg("path", { class: "cursor", d: `M${px} ${TOP}V${this.frame.bottom}` }),
      series.map(spot),
    );
    const [title, rows] = read(at);
    const row = ({ name, text, style }) =>
      html("div", {}, style && swatch(style), html("span", {}, name), html("b", {}, text));
    fill(this.tip, html("strong", {}, title), rows.map(row));
    const fitsRight = px + 12 + this.tip.offsetWidth < this.box.clientWidth;
    this.tip.style.left = `${Math.max(0, fitsRight ? px + 12 : px - 12 - this.tip.offsetWidth)}px`;
  }
}
