// The tables of a result that has no figure of its own, such as a first table.

import { byId, fill, html } from "./dom.js";

function table({ header, rows }) {
  const headings = header.map((text, at) => html(text ? "th" : "td", { class: at ? null : "text" }, text));
  const row = ([name, ...cells]) =>
    html(
      "tr",
      {},
      html("th", { scope: "row", class: "text" }, name),
      cells.map((cell) => html("td", {}, cell)),
    );
  return html("table", {}, html("thead", {}, html("tr", {}, headings)), html("tbody", {}, rows.map(row)));
}

const section = (grid) =>
  html(
    "div",
    { class: "result-table" },
    html("div", { class: "heading" }, html("h3", {}, grid.title), html("span", { class: "note" }, grid.omitted)),
    html("div", { class: "scroll", tabindex: 0, role: "region", "aria-label": grid.title }, table(grid)),
  );

export function showTables({ tables }) {
  byId("tables").hidden = !tables;
  fill(
    byId("tables"),
    tables?.grids.map(section),
    tables?.remarks.map((remark) => html("p", { class: "remark" }, remark)),
  );
}
