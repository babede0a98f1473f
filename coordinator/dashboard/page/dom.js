// Building and updating elements. Strings only ever become text nodes or attribute values.

export const byId = (id) => document.getElementById(id);

// These would reorder what follows them, so that one text could pass for another. They are spelt out.
const REORDERING = /[\u202a-\u202e\u2066-\u2069]/g;
const spelt = (text) => String(text).replace(REORDERING, (mark) => `\\u${mark.charCodeAt(0).toString(16)}`);

const present = (children) =>
  children.flat(Infinity).filter((child) => child || child === 0)
    .map((child) => (child instanceof Node ? child : new Text(spelt(child))));

function setAttribute(element, name, value) {
  if (name === "style") element.style.cssText = value; // the content policy forbids the attribute
  else element.setAttribute(name, name === "title" ? spelt(value) : value);
}

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== null && value !== undefined) setAttribute(element, name, value);
  }
  element.append(...present(children));
  return element;
}

export function html(tag, attributes = {}, ...children) {
  return build(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** The child that has the reader's focus, or else the start of their selection. */
export function held(parent) {
  const selection = getSelection();
  const places = [document.activeElement, selection.isCollapsed ? null : selection.anchorNode];
  return places.map((place) => [...parent.children].find((child) => child.contains(place))).find(Boolean);
}

/**
 * Give `parent` these children, changing only what differs, so that focus and selection survive.
 * They are matched by `data-key` if they all have one, and otherwise by position.
 */
export function fill(parent, ...children) {
  const wanted = present(children);
  const existing = [...parent.childNodes];
  if (wanted.length && wanted.every((node) => node.dataset?.key)) return fillByKey(parent, existing, wanted);
  existing.slice(wanted.length).forEach((extra) => extra.remove());
  wanted.forEach((node, at) => (existing[at] ? update(existing[at], node) : parent.append(node)));
}

function fillByKey(parent, existing, wanted) {
  const byKey = new Map(existing.map((node) => [node.dataset?.key, node]));
  const nodes = wanted.map((node) => {
    const old = byKey.get(node.dataset.key);
    if (old?.nodeName !== node.nodeName) return node;
    update(old, node);
    return old;
  });
  const kept = new Set(nodes);
  for (const node of existing) if (!kept.has(node)) node.remove();
  // A node that is moved loses focus and selection, so the others move around the one that has them.
  const still = held(parent) ?? parent.firstChild ?? parent.appendChild(nodes[0]);
  const from = nodes.indexOf(still);
  for (let at = from - 1; at >= 0; at--) {
    if (nodes[at].nextSibling !== nodes[at + 1]) nodes[at + 1].before(nodes[at]);
  }
  for (let at = from + 1; at < nodes.length; at++) {
    if (nodes[at].previousSibling !== nodes[at - 1]) nodes[at - 1].after(nodes[at]);
  }
}

function update(old, node) {
  if (old.isEqualNode(node)) return;
  if (old.nodeName !== node.nodeName || node instanceof Text) return old.replaceWith(node);
  for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of node.attributes) {
    if (old.getAttribute(name) !== value) setAttribute(old, name, value);
  }
  fill(old, [...node.childNodes]);
}

/** One figure of a description list. */
export function figure(label, value, detail) {
  const more = detail && html("dd", { class: "note" }, detail);
  return html("div", {}, html("dt", {}, label), html("dd", {}, value), more);
}
