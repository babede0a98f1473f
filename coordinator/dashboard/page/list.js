// The page of a standing consortium: its sites and its studies.

import { byId, figure, fill, html } from "./dom.js";
import { count, listing, plural } from "./format.js";
import { goLive, Screen } from "./live.js";
import { showMembers } from "./members.js";
import { icon, MEMBERS, STUDIES } from "./states.js";
import { showStudies } from "./studies.js";

function verdict({ sites, open }, running) {
  const names = (wanted) => listing(sites.filter(wanted).map(({ name }) => name), 3);
  const [away, asked] = [names((site) => !site.connected), names((site) => site.approvals)];
  const troubles = [away && `Not connected: ${away}.`, asked && `Approval is awaited at ${asked}.`];
  const words = troubles.filter(Boolean).join(" ") || "Every site is connected.";
  if (running) return [STUDIES.running, `Running ${plural(running, "study", "studies")}`, words];
  const look = away ? STUDIES.awaiting : asked ? STUDIES.approval : open.length ? STUDIES.queued : null;
  return look ? [look, look.label, words] : [MEMBERS.connected, "Ready for studies", words];
}

function showSummary(state) {
  const { sites, open, total } = state;
  const running = open.filter(({ status }) => ["reading", "running"].includes(status)).length;
  const asking = open.filter(({ status }) => status === "approval").length;
  const [look, title, words] = verdict(state, running);
  document.title = `${title} · dn-admm`;
  fill(byId("verdict"), icon(look), html("div", {}, html("h2", {}, title), html("p", {}, words)));
  fill(
    byId("figures"),
    figure("Sites connected", count(sites.filter((site) => site.connected).length), `of ${count(sites.length)}`),
    figure("Running", count(running)),
    figure("Waiting", count(open.length - running), asking > 0 && `${count(asking)} for approval`),
    figure("Ended", count(total - open.length)),
  );
}

const VIEWS = [
  [showSummary, "sites", "open", "total"],
  [showMembers, "sites", "open"],
  [showStudies, "open", "ended", "total", "analysts", "now"],
];

fill(byId("study"), "Standing consortium");
goLive(new Screen(VIEWS), () => ({ words: "Studies keep their places." }), { rests: true });
