// Keeps the latest snapshot, redraws the views whose parts have changed, and says whether it is up to date.

import { byId, fill } from "./dom.js";
import { clock } from "./format.js";
import { callout, RUNS } from "./states.js";
import { follow } from "./stream.js";
import { offerThemes } from "./theme.js";

export class Screen {
  state = {};

  /** Each view is a function of the state, followed by the names of the parts that it needs. */
  constructor(views) {
    this.views = views;
    offerThemes();
  }

  show(parts, connection) {
    Object.assign(this.state, parts);
    document.querySelector("main").hidden = false;
    for (const [view, ...needs] of this.views) if (needs.some((part) => part in parts)) view(this.state);
    showConnection(connection);
  }
}

function showConnection(label, notice) {
  document.body.dataset.connection = label.toLowerCase();
  fill(byId("connection"), label);
  fill(byId("offline"), notice);
}

function showLoss(why, state, whenGone) {
  const { isFinal, words } = state.now ? whenGone(state) : {};
  if (!isFinal) document.title = `${why === "resting" ? "Paused" : "Offline"} · dn-admm`;
  if (why === "resting") return showConnection("Paused");
  const notice = {
    refused: "The coordinator asks for another token. Open the address that it printed.",
    unknown: "What answers at this address no longer has this page.",
    gone: state.now
      ? `The coordinator has gone (last heard at ${clock(state.now)}). ${words} `
        + "The page picks up if it comes back."
      : "The coordinator does not answer. The page keeps trying.",
  }[why];
  const look = isFinal ? { shape: "dash", tone: "quiet" } : RUNS.held;
  showConnection("Offline", callout(look, notice));
}

/** `whenGone` says what the coordinator's absence means. `home` leads to the top page, if this is not it. */
export async function goLive(screen, whenGone, { home, rests }) {
  const { pathname, search, hash, protocol } = location;
  // The cookie stands for the token from here on, which keeps it out of the history and off the screen.
  if (search) history.replaceState(null, "", pathname + hash);
  // Only the top page sets it. Not every proxy says that it speaks TLS, and it would go over plain HTTP too.
  if (protocol === "https:" || (home && search)) {
    const headers = { "X-Forwarded-Proto": protocol.slice(0, -1) };
    await fetch((home ?? pathname) + search, { method: "HEAD", headers }).catch(() => {});
  }
  follow((parts) => screen.show(parts, "Live"), (why) => showLoss(why, screen.state, whenGone), rests);
}
