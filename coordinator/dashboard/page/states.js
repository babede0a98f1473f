// How each state looks. Every one has a word and a shape, so that colour is never the only sign.

import { html, svg } from "./dom.js";

const DISC = "M0-8a8 8 0 1 0 0 16a8 8 0 1 0 0-16z";
const SQUARE = "M-5-7.5h10l2.5 2.5v10l-2.5 2.5h-10l-2.5-2.5v-10z";
const SHAPES = {
  hollow: [DISC, ""],
  dots: [DISC, "M-3.6 0h.01M0 0h.01M3.6 0h.01"],
  dot: [DISC, "M-1 0a1 1 0 1 0 2 0a1 1 0 1 0-2 0"],
  play: [DISC, "M-1.4-3.2l3.4 3.2l-3.4 3.2"],
  tick: [DISC, "M-3.5.3l2.4 2.4l4.6-5.2"],
  dash: [DISC, "M-3.4 0h6.8"],
  clock: [DISC, "M0-4v4l2.8 1.8"],
  alert: ["M0-8l8.5 15h-17z", "M0-2.2v3.2M0 4.2v.01"],
  pause: [SQUARE, "M-2-3v6M2-3v6"],
  cross: [SQUARE, "M-3-3l6 6M3-3l-6 6"],
};

// `rank` puts what needs attention first.
const look = (label, shape, tone, rank = 9) => ({ label, shape, tone, rank });

const AGENTS = {
  failed: look("Failed", "cross", "bad", 0),
  refused: look("Refused", "cross", "bad", 0),
  gone: look("Gone", "cross", "bad", 1),
  silent: look("Silent", "alert", "warn", 2),
  stopped: look("Stopped", "pause", "warn", 3),
  dropped: look("Dropped", "dash", "warn", 4),
  slow: look("Straggler", "clock", "warn", 5),
  busy: look("Working", "clock", "warn", 5),
  asking: look("Awaiting approval", "clock", "warn", 5),
  awaited: look("Awaited", "hollow", "quiet", 6),
  reading: look("Reading", "dots", "accent", 7),
  working: look("Working", "dots", "accent", 8),
  willing: look("Willing", "dot", "good"),
  ready: look("Ready", "dot", "good"),
  running: look("Running", "play", "accent"),
  done: look("Done", "tick", "good"),
  ended: look("Ended", "dash", "quiet"),
};

export const RUNS = {
  waiting: look("Waiting for sites", "dots", "quiet"),
  running: look("Running", "play", "accent"),
  held: look("Held up", "alert", "warn"),
  converged: look("Converged", "tick", "good"),
  finished: look("Finished", "tick", "good"),
  max_rounds: look("Out of rounds", "alert", "warn"),
  diverged: look("Diverged", "cross", "bad"),
  stopped: look("Stopped", "pause", "warn"),
  failed: look("Failed", "cross", "bad"),
};

// A study of a standing consortium, by its word in the list.
export const STUDIES = {
  ...RUNS,
  awaiting: look("Waiting for sites", "hollow", "quiet"),
  approval: look("Needs approval", "clock", "warn"),
  queued: look("Queued", "dots", "quiet"),
  reading: look("Reading", "dots", "accent"),
  refused: look("Refused", "cross", "bad"),
  cancelled: look("Cancelled", "dash", "quiet"),
};

export const MEMBERS = {
  away: look("Away", "alert", "warn", 0),
  unseen: look("Not seen yet", "hollow", "quiet", 1),
  connected: look("Connected", "dot", "good"),
};

/** Whether the queue has more to say of the study than its run has: it has not started, or was called off. */
export const isUpToQueue = ({ entry }) => Boolean(entry) && !(entry.status in RUNS);

export const isOver = (status) => !["waiting", "running"].includes(status.status);

export const needsAttention = (state) => state.rank <= AGENTS.slow.rank;

/** An analysis that does not iterate has the status "converged" too, although nothing converged. */
export const studyLook = ({ status, iterates }) =>
  status === "converged" && !iterates ? RUNS.finished : STUDIES[status];

export function runLook(status) {
  if (isUpToQueue(status)) return STUDIES[status.entry.status];
  const straggler = status.agents.find((agent) => agent.name === status.straggler?.name);
  return status.status === "running" && straggler && straggler.state !== "running"
    ? RUNS.held
    : studyLook(status);
}

export function agentLook({ name, state, working }, status) {
  if (name === status.straggler?.name && state === "running") return working ? AGENTS.busy : AGENTS.slow;
  if (working) return AGENTS.working;
  const wasTakingPart = ["reading", "ready", "running", "done"].includes(state);
  if (!isOver(status) || !wasTakingPart) return AGENTS[state];
  if (name === status.site) return status.status === "stopped" ? AGENTS.stopped : AGENTS.failed;
  return ["converged", "max_rounds"].includes(status.status) ? AGENTS.done : AGENTS.ended;
}

/** The shape, 16 units wide around the origin. */
export function mark({ shape, tone }, transform) {
  const [body, sign] = SHAPES[shape];
  const parts = [svg("path", { class: "body", d: body }), svg("path", { class: "sign", d: sign })];
  return svg("g", { class: `mark ${shape} ${tone}`, transform }, parts);
}

export const icon = (state) =>
  svg("svg", { class: "icon", viewBox: "-9 -9 18 18", "aria-hidden": true }, mark(state));

export const badge = (state, text = state.label) => html("span", { class: "badge" }, icon(state), text);

export const callout = (state, ...text) =>
  html("p", { class: `callout ${state.tone}` }, icon(state), html("span", {}, text));

export const SLOW = AGENTS.slow;
