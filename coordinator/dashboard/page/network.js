// The graph. Sites keep their places on a circle, so that the picture holds still when links change.

import { byId, fill, html, svg } from "./dom.js";
import { count, plural, shorten } from "./format.js";
import { agentLook, badge, isOver, mark, needsAttention } from "./states.js";

const FEW = 8; // sites, up to which links are straight and labels level
const ALL_NAMED = 60;
const MOST_NAMED = 12; // of those that need attention, when not all are named
const [WIDTH, LETTER] = [360, 6];
const ARROWHEAD = "M-4-3.5L4 0L-4 3.5z";
const LINKS = {
  direct: (many) => `${count(many)} dialled directly`,
  relayed: (many) => `${count(many)} relayed`,
  down: (many) => `${plural(many, "link")} down`,
  broken: (many) => `${plural(many, "link")} given up`,
};

const picture = byId("graph");
const highlight = svg("g");
const drawing = svg("g");
picture.append(drawing, highlight);
let drawn = null;

function layOut(names, links) {
  const few = names.length <= FEW;
  const isStar = names.length > 4 && links.length === names.length - 1;
  const hub = isStar ? links[0].find((name) => links.every((link) => link.includes(name))) : undefined;
  const rim = names.filter((name) => name !== hub);
  const room = names.length > ALL_NAMED
    ? 36
    : 16 + LETTER * Math.min(10, Math.max(...rim.map((name) => name.length)));
  const radius = few ? 92 : WIDTH / 2 - room;
  const places = new Map(
    rim.map((name, at) => {
      const angle = 2 * Math.PI * ((at - (few && rim.length % 2 === 0 ? 0.5 : 0)) / rim.length - 0.25);
      const reach = rim.length > 1 ? radius : 0;
      return [name, {
        x: +(reach * Math.cos(angle)).toFixed(1),
        y: +(reach * Math.sin(angle)).toFixed(1),
        angle,
      }];
    }),
  );
  if (hub !== undefined) places.set(hub, { x: 0, y: 0, angle: Math.PI / 2, hub: true });
  const size = few ? 1.7 : Math.max(0.14, Math.min(1.2, (2 * Math.PI * radius) / rim.length / 19));
  return { places, few, radius, size, height: few ? 260 : WIDTH };
}

function line({ places, few, radius }, [one, other]) {
  const [a, b] = [places.get(one), places.get(other)];
  if (!a || !b) return "";
  if (few || a.hub || b.hub) return `M${a.x} ${a.y}L${b.x} ${b.y}`;
  const pull = 0.5 - 0.25 * Math.sqrt(Math.hypot(a.x - b.x, a.y - b.y) / radius);
  return `M${a.x} ${a.y}Q${((a.x + b.x) * pull).toFixed(1)} ${((a.y + b.y) * pull).toFixed(1)} ${b.x} ${b.y}`;
}

function label({ places, few, size }, name, strong) {
  const { x, y, angle, hub } = places.get(name);
  const style = strong ? "tag strong" : "tag";
  if (few || hub) {
    return svg(
      "text",
      { class: style, x, y: y + (y < 0 ? -21 : 29), "text-anchor": "middle" },
      shorten(name, 14),
    );
  }
  if (places.size > ALL_NAMED) {
    const inward = {
      x: x * 0.84,
      y: y * 0.84 + 4,
      "text-anchor": x > 40 ? "end" : x < -40 ? "start" : "middle",
    };
    return svg("text", { class: style, ...inward }, shorten(name, 18));
  }
  const flipped = Math.cos(angle) < -1e-9;
  const transform = `translate(${x} ${y}) rotate(${
    ((angle * 180) / Math.PI + (flipped ? 180 : 0)).toFixed(1)
  })`;
  const outward = {
    x: (flipped ? -1 : 1) * (8 * size + 7),
    y: 3.5,
    "text-anchor": flipped ? "end" : "start",
  };
  return svg("text", { class: `${style} small`, transform, ...outward }, shorten(name, 10));
}

function isDown(agents, link) {
  const [one, other] = link.map((name) => agents.get(name));
  return one?.links_down.includes(link[1]) || other?.links_down.includes(link[0]);
}

/** An arrowhead that points away from the site that dialled. It stops short of where links cross. */
function arrow({ places }, [from, to]) {
  const [a, b] = [places.get(from), places.get(to)];
  if (!a || !b) return null;
  const [x, y] = ["x", "y"].map((axis) => (0.58 * a[axis] + 0.42 * b[axis]).toFixed(1));
  const degrees = ((Math.atan2(b.y - a.y, b.x - a.x) * 180) / Math.PI).toFixed(1);
  return svg(
    "path",
    { class: "dial", d: ARROWHEAD, transform: `translate(${x} ${y}) rotate(${degrees})` },
    svg("title", {}, `${from} dialled ${to}`),
  );
}

function key(sites, kinds, arrows) {
  const tally = new Map();
  for (const { look } of sites) tally.set(look, (tally.get(look) ?? 0) + 1);
  const entry = ([kind, links]) => {
    const swatch = svg(
      "svg",
      { class: "swatch", viewBox: "0 0 22 10" },
      svg("path", { class: `link ${kind}`, d: "M1 5h20" }),
      kind === "direct" && arrows && svg("path", { class: "dial", d: ARROWHEAD, transform: "translate(11 5)" }),
    );
    return links.length > 0 && html("span", {}, swatch, LINKS[kind](links.length));
  };
  return [
    [...tally].map(([look, many]) => badge(look, `${count(many)} ${look.label.toLowerCase()}`)),
    Object.entries(kinds).map(entry),
  ];
}

export function showNetwork({ status, graph, routes }) {
  const sites = status.agents.map((agent) => ({ ...agent, look: agentLook(agent, status) }));
  const signature = JSON.stringify([
    status.site,
    sites.map(({ name, look, links_down }) => [name, look, links_down]),
  ]);
  if (drawn?.signature === signature && drawn.graph === graph && drawn.routes === routes) return;
  const agents = new Map(sites.map((site) => [site.name, site]));
  const layout = layOut([...agents.keys()], graph.links);
  drawn = { signature, graph, routes, layout };

  const lost = agents.get(status.site)?.state === "gone" ? status.site : null;
  const isUp = (link) => !(isDown(agents, link) || link.includes(lost));
  const kinds = {
    direct: routes.dialled.filter(isUp),
    relayed: routes.relayed.filter(isUp),
    down: graph.links.filter((link) => !isUp(link)),
    broken: routes.broken,
  };
  const relayed = new Set(kinds.relayed.map(String));
  const plain = graph.links.filter((link) => isUp(link) && !relayed.has(String(link)));
  const lines = (links) => links.map((link) => line(layout, link)).join("");
  const troubled = sites.filter(({ look }) => needsAttention(look));
  const flagged = new Set(troubled.length <= MOST_NAMED ? troubled : []);
  const node = (site) => {
    const { x, y, hub } = layout.places.get(site.name);
    const size = flagged.has(site) || hub ? Math.max(layout.size, 1.05) : layout.size;
    return svg(
      "g",
      { "data-name": site.name, class: size < 0.5 ? "tiny" : null },
      svg("title", {}, `${site.name}: ${site.look.label}`),
      mark(site.look, `translate(${x} ${y}) scale(${size.toFixed(2)})`),
      (sites.length <= ALL_NAMED || flagged.has(site) || hub) && label(layout, site.name, flagged.has(site)),
    );
  };
  const width = Math.min(1.4, 7 / Math.sqrt(graph.links.length)).toFixed(2);
  picture.setAttribute("viewBox", `${-WIDTH / 2} ${-layout.height / 2} ${WIDTH} ${layout.height}`);
  fill(
    drawing,
    svg("path", { class: "link", style: `stroke-width: ${width}`, d: lines(plain) }),
    svg("path", { class: "link relayed", style: `stroke-width: ${1.7 * width}`, d: lines(kinds.relayed) }),
    ["down", "broken"].map((kind) => svg("path", { class: `link ${kind}`, d: lines(kinds[kind]) })),
    layout.few && kinds.direct.map((link) => arrow(layout, link)),
    [...sites.filter((site) => !flagged.has(site)), ...flagged].map(node),
  );
  const links = graph.count > graph.links.length
    ? `${count(graph.count)} links, too many to draw`
    : plural(graph.count, "link");
  const unlinked = isOver(status) ? "never linked" : "not linked yet";
  const extent = `${plural(sites.length, "site")}, ${status.started === null ? unlinked : links}`;
  picture.setAttribute("aria-label", `The graph: ${extent}. The table of sites gives each one's state.`);
  fill(byId("graph-size"), extent);
  fill(byId("graph-legend"), key(sites, kinds, layout.few));
}

/** Pick out the links of the site under the pointer, in the graph or in the table. */
document.addEventListener("pointerover", ({ target }) => {
  const name = target.closest("[data-name]")?.dataset.name;
  if (!drawn?.layout.places.has(name)) return fill(highlight);
  const { layout, graph } = drawn;
  const { x, y } = layout.places.get(name);
  const own = graph.links.filter((link) => link.includes(name));
  fill(
    highlight,
    !layout.few && svg("path", { class: "link picked", d: own.map((link) => line(layout, link)).join("") }),
    svg("circle", { class: "link picked", cx: x, cy: y, r: 8 * layout.size + 4 }),
  );
});
