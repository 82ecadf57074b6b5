// Builds the page's elements. Strings only ever become text nodes.

export const MAX_ROWS = 100;
export const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.filter((child) => child != null && child !== false));
  return element;
}

export const html = (name, attributes, ...children) => fill(document.createElement(name), attributes, children);
export const svg = (name, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", name), attributes, children);
export const quiet = (text) => html("p", { class: "quiet" }, text);
export const link = (device) => html("button", { class: "name", "data-device": device }, device);

export function table(headings, items, cellsOf, none, kind = "") {
  if (!items.length) return quiet(none);
  const row = (tag, cells) => html("tr", {}, ...cells.map((cell) => html(tag, {}, cell ?? "–")));
  const rows = items.slice(0, MAX_ROWS).map((item) => row("td", cellsOf(item)));
  const whole = html("table", { class: kind }, html("thead", {}, row("th", headings)), html("tbody", {}, ...rows));
  return html("div", {}, whole, items.length > MAX_ROWS && quiet(`and ${items.length - MAX_ROWS} more`));
}

// Changes only what differs, so that a click, the focus and a selection survive each update.
export function show(id, ...children) {
  patch(byId(id), html("div", {}, ...children));
}

function patch(shown, wanted) {
  const children = [...wanted.childNodes];
  children.forEach((child, index) => {
    const old = shown.childNodes[index];
    if (!old) shown.append(child);
    else if (old.isEqualNode(child)) return;
    else if (old.hasChildNodes() && old.cloneNode().isEqualNode(child.cloneNode())) patch(old, child);
    else old.replaceWith(child);
  });
  while (shown.childNodes.length > children.length) shown.lastChild.remove();
}

export const amount = (value, unit, digits = 0) => (value == null ? null : `${value.toFixed(digits)} ${unit}`);
export const kw = (value) => amount(value, "kW", value < 10 && value % 1 ? 1 : 0);
export const words = (name) => name.replaceAll("_", " ");

// The coordinator's local time, whatever the browser's: [from_s, offset_s] of each change, the latest first.
let offsets = [[0, 0]];
export const setOffsets = (changes) => (offsets = [...changes].reverse());
const offsetAt = (time_s) => (offsets.find(([from_s]) => from_s <= time_s) ?? offsets.at(-1))[1];
export const local = (time_s) => new Date(1000 * Math.max(0, Math.min(time_s + offsetAt(time_s), 2e11))).toISOString();

// The Unix times at which the clock shows this: two in an hour that is repeated.
export function unixTimes(local_s) {
  const found = offsets.map(([, offset_s]) => local_s - offset_s).filter((time_s) => time_s + offsetAt(time_s) === local_s);
  return found.length ? found : [local_s - offsetAt(local_s - 86400)];
}

export function clock(time_s, now_s) {
  const text = local(time_s);
  return text.slice(0, 10) === local(now_s).slice(0, 10) ? text.slice(11, 19) : text.slice(5, 16).replace("T", " ");
}

export function ago(time_s, now_s) {
  if (time_s == null) return "never";
  const s = Math.max(0, now_s - time_s);
  const [size, unit] = s < 90 ? [1, "s"] : s < 5400 ? [60, "min"] : s < 172800 ? [3600, "h"] : [86400, "days"];
  return `${Math.round(s / size)} ${unit} ago`;
}
