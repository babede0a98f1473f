// Who is slow or gone? The table of sites, and the log of events.

import { byId, fill, html } from "./dom.js";
import { bytes, clock, count, duration, UNKNOWN } from "./format.js";
import { agentLook, badge, isOver, needsAttention } from "./states.js";

const MOST_ROWS = 200;
const FILTER_FROM = 13; // sites
const names = new Intl.Collator("en", { numeric: true });

// On the site's own rows: the root's work has a column of its own.
const ownWork = ({ computing_seconds: all, root_seconds: root }) => all && all - (root ?? 0);

function effort(site) {
  const [computing, waiting] = [ownWork(site), site.waiting_seconds];
  if (computing === null || waiting === null) return UNKNOWN;
  const share = (100 * computing) / (computing + waiting) || 0;
  const bar = html(
    "div",
    { class: "track", "aria-hidden": true },
    html("div", { style: `width: ${share.toFixed(0)}%` }),
  );
  return html(
    "div",
    { class: "effort" },
    html("span", {}, duration(computing)),
    bar,
    html("span", {}, duration(waiting)),
  );
}

function heard({ last_heard: time }, { status, now }) {
  if (time === null || isOver(status)) return clock(time);
  return now - time < 2 ? "now" : `${duration(Math.round(now - time))} ago`;
}

const plain = (title, field, format) => ({
  title,
  key: (site) => site[field],
  cell: (site) => format(site[field]),
});

const COLUMNS = [
  { title: "Site", text: true, key: (site) => site.name, cell: (site) => site.name },
  { title: "State", text: true, key: (site) => site.look.rank, cell: (site) => badge(site.look) },
  plain("Rows", "rows", count),
  plain("Left out", "left_out", count),
  { title: "Round", key: (site) => site.round || null, cell: (site) => count(site.round || null) },
  { title: "Computing / waiting", centred: true, key: ownWork, cell: effort },
  plain("As root", "root_seconds", (seconds) => (seconds === null ? "" : duration(seconds))),
  plain("Sent", "bytes_sent", bytes),
  { title: "Last heard", key: (site) => site.last_heard, cell: heard },
];

let order = { column: COLUMNS[1], sign: 1 };
let latest = null;

function compare(one, other) {
  const [a, b] = [order.column.key(one), order.column.key(other)];
  if (a === null || b === null) return (a === null) - (b === null);
  return order.sign * (typeof a === "string" ? names.compare(a, b) : a - b);
}

function heading(column) {
  const sorted = column === order.column ? (order.sign > 0 ? "ascending" : "descending") : null;
  const button = html("button", { type: "button", "data-column": COLUMNS.indexOf(column) }, column.title);
  return html("th", {
    scope: "col",
    class: column.text ? "text" : column.centred && "centred",
    "aria-sort": sorted,
  }, button);
}

function row(site, [first, ...rest], state) {
  const waiting = site.waiting_for.length ? `Waiting for ${site.waiting_for.join(", ")}` : "";
  const relayed = site.relayed.length ? `Through the relay: ${site.relayed.join(", ")}` : "";
  return html(
    "tr",
    { "data-name": site.name, class: needsAttention(site.look) ? `flagged ${site.look.tone}` : null },
    html("th", {
      scope: "row",
      class: "text",
      title: [site.name, site.address, relayed, waiting].filter(Boolean).join("\n"),
    }, first.cell(site)),
    rest.map((column) => html("td", { class: column.text && "text" }, column.cell(site, state))),
  );
}

export function showAgents(state) {
  latest = state;
  const { status } = state;
  const sites = status.agents.map((agent) => ({ ...agent, look: agentLook(agent, status) }));
  const columns = COLUMNS.filter((column) => sites.some((site) => column.key(site) !== null));
  byId("filter").hidden = sites.length < FILTER_FROM;
  const wanted = byId("filter").hidden ? "" : byId("filter").value.trim().toLowerCase();
  const found = sites.filter(({ name, look }) => `${name} ${look.label}`.toLowerCase().includes(wanted));
  const shown = found.sort(compare).slice(0, MOST_ROWS);
  fill(
    byId("agents"),
    html("thead", {}, html("tr", {}, columns.map(heading))),
    html("tbody", {}, shown.map((site) => row(site, columns, state))),
  );
  fill(
    byId("agents-note"),
    shown.length < sites.length && `Showing ${count(shown.length)} of ${count(sites.length)} sites.`,
  );
}

export function showEvents({ events }) {
  byId("log").hidden = !events.length;
  const entry = ({ time, text }) => html("li", {}, html("time", {}, clock(time)), html("span", {}, text));
  fill(byId("events"), events.map(entry).reverse());
}

byId("filter").addEventListener("input", () => showAgents(latest));
byId("agents").addEventListener("click", ({ target }) => {
  const column = COLUMNS[target.dataset.column];
  if (!column) return;
  order = { column, sign: column === order.column ? -order.sign : column.text ? 1 : -1 };
  showAgents(latest);
});
