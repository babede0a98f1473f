// The table of studies. Those in progress come first, and the rest latest first.

import { byId, fill, held, html } from "./dom.js";
import { count, duration, listing, moment, plural } from "./format.js";
import { badge, studyLook } from "./states.js";

const PAGE = 50; // rows
const STAGES = ["running", "reading", "approval", "awaiting", "queued"];
const KINDS = new Map([
  ["all", ["All", () => true]],
  ["progress", ["In progress", (study) => study.ended === null]],
  ["converged", ["Converged", (study) => study.status === "converged"]],
  ["other", ["Other", (study) => study.ended !== null && study.status !== "converged"]],
]);

// The address keeps the choice, so that it outlasts a reload and a visit to a study.
const chosen = new URLSearchParams(location.hash.slice(1));
let kind = KINDS.has(chosen.get("show")) ? chosen.get("show") : "all";
let most = PAGE;
let latest = null;
byId("search").value = chosen.get("search") ?? "";

const mode = (study) => (study.masked ? "masked" : "unmasked");

export const studyLink = ({ id, title }) => html("a", { href: `studies/${id}/`, title }, title);

function matches(study, words) {
  const { id, analyst, table, title, sites, status, summary } = study;
  const text = [id, analyst, table, title, mode(study), sites, status, studyLook(study).label, summary];
  const whole = text.join(" ").toLowerCase();
  return words.every((word) => whole.includes(word));
}

function row(study, now) {
  const { id, analyst, table, sites, status, summary, submitted, ended } = study;
  const look = studyLook(study);
  const seconds = Math.max(0, (ended ?? now) - submitted);
  const length = ended === null ? `${duration(Math.ceil(seconds))} so far` : `took ${duration(seconds)}`;
  const isPlain = summary === status || status === "converged";
  return html(
    "tr",
    { "data-key": id, class: ended === null ? `flagged ${look.tone}` : null },
    html(
      "th",
      { scope: "row" },
      html("div", { class: "brief" }, studyLink(study)),
      html("div", { class: "note" }, html("code", {}, id), " · ", html("bdi", {}, table), ` · ${mode(study)}`),
    ),
    html("td", {}, badge(look), html("div", { class: "note brief", title: summary }, !isPlain && summary)),
    html("td", {}, html("div", { class: "brief", title: analyst }, analyst)),
    html("td", {}, html("div", { class: "brief", title: listing(sites, 50) }, listing(sites, 4))),
    html("td", {}, html("time", {}, moment(submitted)), html("div", { class: "note" }, length)),
  );
}

function note({ open, ended, total }, found, shown) {
  const older = total - open.length - ended.length;
  return [
    !found && total > 0 && "No study matches.",
    shown < found && `Showing ${count(shown)} of ${count(found)}.`,
    older > 0 && `Not listed: ${plural(older, "older study", "older studies")}, at studies/ID/.`,
  ].filter(Boolean).join(" ");
}

/** The row that the reader is at stays, even if an update would take it out. */
export function showStudies(state, kept = held(byId("study-rows"))?.dataset.key) {
  latest = state;
  const { open, ended, total, analysts, now } = state;
  const byStage = (one, other) => STAGES.indexOf(one.status) - STAGES.indexOf(other.status);
  const all = [...open.toSorted(byStage), ...ended];
  const words = byId("search").value.toLowerCase().split(/\s+/).filter(Boolean);
  const matching = words.length ? all.filter((study) => matches(study, words)) : all;
  const found = matching.filter(KINDS.get(kind)[1]);
  const first = new Set(found.slice(0, most));
  const shown = all.filter((study) => first.has(study) || study.id === kept);
  const choice = ([key, [label, test]]) =>
    html(
      "button",
      { type: "button", "data-key": key, "aria-pressed": key === kind },
      `${label} `,
      html("span", {}, count(matching.filter(test).length)),
    );
  fill(byId("kinds"), [...KINDS].map(choice));
  fill(byId("study-rows"), shown.map((study) => row(study, now)));
  fill(byId("studies-note"), note(state, found.length, first.size));
  fill(byId("analysts"), `Who may submit: ${listing(analysts, 8)}.`);
  byId("none-yet").hidden = total > 0;
  byId("finder").hidden = !total;
  byId("studies").hidden = !shown.length;
  byId("more").hidden = found.length <= most;
  byId("rest").hidden = !byId("studies-note").textContent;
}

function choose() {
  const choice = [["show", kind !== "all" && kind], ["search", byId("search").value]];
  const hash = String(new URLSearchParams(choice.filter(([, value]) => value)));
  most = PAGE;
  showStudies(latest, null);
  history.replaceState(null, "", location.pathname + (hash && `#${hash}`));
}

byId("search").addEventListener("input", choose);
byId("kinds").addEventListener("click", ({ target }) => {
  kind = target.closest("button")?.dataset.key ?? kind;
  choose();
});
byId("more").addEventListener("click", () => {
  const next = most;
  most += 2 * PAGE;
  showStudies(latest, null);
  byId("study-rows").children[next]?.querySelector("a").focus();
});
