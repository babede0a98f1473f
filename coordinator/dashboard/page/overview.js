// Is it working?

import { byId, figure, fill, html } from "./dom.js";
import { count, duration, moment, plural, scientific, UNKNOWN } from "./format.js";
import { callout, icon, isOver, isUpToQueue, runLook, RUNS, SLOW } from "./states.js";

/** With a capital, unless it starts with a site's or the analyst's name. */
function sentence({ summary, agents, entry }) {
  const named = [...agents.map(({ name }) => name), entry?.analyst].some((name) =>
    summary.startsWith(name) && /^[\s,:']/.test(summary.slice(name.length))
  );
  return named ? summary : summary.charAt(0).toUpperCase() + summary.slice(1);
}

function estimate(status) {
  const { rounds_left: left, seconds_left: seconds } = status;
  if (runLook(status) === RUNS.held) return figure("Rounds left", UNKNOWN, "held up");
  if (left === null) return figure("Rounds left", UNKNOWN, "no estimate yet");
  const rough = `≈ ${count(Number(left.toPrecision(2)))}`;
  if (status.round + left > status.max_rounds) return figure("Rounds left", rough, "past the limit");
  return figure(
    "Rounds left",
    rough,
    seconds !== null && `${duration(Math.max(1, Math.round(seconds)))} at this rate`,
  );
}

function figures(status, totals) {
  const { agents } = status;
  const present = agents.filter(({ state }) => state !== "dropped");
  const rows = present.reduce((sum, agent) => sum + agent.rows, 0);
  const inState = (wanted) => count(agents.filter(({ state }) => state === wanted).length);
  if (status.started === null) {
    if (isOver(status) || isUpToQueue(status)) return [];
    const states = ["Ready", "Reading", "Awaited"].map((label) =>
      figure(label, inState(label.toLowerCase()))
    );
    return [states, figure("Rows so far", count(rows))];
  }
  return [
    figure("Round", count(status.round), status.fits > 1 && `fit ${status.fit} of ${status.fits}`),
    figure("Elapsed", duration(status.elapsed_seconds)),
    status.iterates &&
    figure("Residual", scientific(status.residual), `tolerance ${scientific(status.tolerance, 6)}`),
    isOver(status)
      ? figure("Rows", count(totals?.rows ?? rows), `at ${plural(present.length, "site")}`)
      : status.iterates && estimate(status),
  ];
}

function progress(status) {
  if (isOver(status) || isUpToQueue(status)) return null;
  if (status.started !== null && !status.iterates) return null;
  const ready = status.agents.filter(({ state }) => state === "ready").length / status.agents.length;
  const goal = status.fits > 1 ? "of the path of penalties" : "of the way to the tolerance";
  const [share, label] = status.started === null ? [ready, "of sites ready"] : [status.progress, goal];
  const percent = Math.floor(100 * share);
  const track = {
    class: "track",
    role: "progressbar",
    "aria-valuenow": percent,
    "aria-label": `Per cent ${label}`,
  };
  return [
    html("div", track, html("div", { style: `width: ${percent}%` })),
    html("span", { class: "note" }, `${percent}% ${label}`),
  ];
}

function mode({ masked, iterates }) {
  const [name, meaning] = masked
    ? ["Masked run.", "Sites learn pooled totals, and no site's own sums."]
    : ["Not masked.", `A site's neighbours see its ${iterates ? "iterates and sums" : "sums"}.`];
  return [html("b", {}, name), ` ${meaning}`];
}

function origin({ analyst, table, submitted }) {
  const [who, what] = [analyst, table].map((name) => html("b", {}, html("bdi", {}, name)));
  return ["Submitted by ", who, ` on ${moment(submitted)}, for the table `, what, "."];
}

function howToApprove() {
  const [pending, approve] = ["pending", "approve"].map((word) => html("code", {}, `dnadmm site ${word}`));
  const words = ["A site's administrator reads it with ", pending, ", and allows it with ", approve, "."];
  return callout({ ...SLOW, tone: "quiet" }, words);
}

export function showOverview({ status, options, totals }) {
  const look = runLook(status);
  const stage = status.status === "running" && status.iterates ? ` ${Math.floor(100 * status.progress)}%` : "";
  document.title = `${look.label}${stage} · ${status.entry ? `${status.run.slice(0, 8)} · ` : ""}dn-admm`;
  byId("overview").className = `card ${look.tone}`;
  fill(byId("study"), status.entry?.title ?? status.study);
  const title = status.site && look === RUNS.failed ? `Failed at ${status.site}` : look.label;
  fill(byId("verdict"), icon(look), html("div", {}, html("h2", {}, title), html("p", {}, sentence(status))));
  fill(byId("figures"), figures(status, totals));
  fill(byId("progress"), progress(status));
  fill(
    byId("callouts"),
    status.straggler && callout(SLOW, status.straggler.reason),
    status.entry?.status === "approval" && howToApprove(),
    status.advice && callout({ ...SLOW, tone: "quiet" }, status.advice),
  );
  fill(byId("entry"), status.entry && origin(status.entry));
  fill(byId("mode"), mode(status));
  fill(byId("options"), options.map(([key, value]) => html("li", {}, `${key} `, html("b", {}, value))));
}
