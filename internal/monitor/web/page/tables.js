// The tables of loss and of drops.

import { html } from "./dom.js";
import * as f from "./figures.js";

const queueReasons = ["early", "overflow"];

// With more classes than this, each has its ratio under its loss, as they would not fit one cell.
const mostInOneCell = 3;

// The widths, in pixels, that a table of loss needs for each class and for its other columns.
const classWidth = 64, othersWidth = 400;

// lossTable has a row for each port, and a column for each class. Where that does not fit the
// width, each row is stacked: its cells wrap, and each names its class.
export function lossTable(ports, scope, chosen, width) {
  if (ports.length === 0) {
    return html("p", { class: "empty" }, "No traffic yet.");
  }
  const names = [...new Set(ports.flatMap((port) => port.classes.map((c) => c.name)))];
  const stacked = othersWidth + names.length * classWidth > width;
  const header = html("tr", {},
    html("td", { class: "port" }),
    names.map((name, i) => html("th", { title: name }, swatch(i), name)),
    names.length <= mostInOneCell && html("th", { class: "ratio" }, "ratio"),
    html("td", { class: "judged" }));
  const rows = ports.map((port) => lossRow(port, names, scope, chosen, stacked));

  return [html("table", { class: stacked ? "stacked" : "" }, html("thead", {}, header), html("tbody", {}, rows)), notes(ports, scope)];
}

export const swatch = (index) => html("i", { class: `swatch ${f.colour(index)}` });

const rowTitle = (port, scope) => (scope === f.scopes.path && port.router ? `to ${port.peer}` : f.label(port));

// notes say what to do about the verdicts. The same note is given only once.
function notes(ports, scope) {
  const places = new Map();
  for (const port of ports) {
    const noRatio = scope === f.scopes.hop && port.verdict === "" && `${port.discipline} promises no loss ratio, so there is no verdict.`;
    const note = [scope === f.scopes.path && port.path_notes, port[scope.advice], noRatio].flat().filter(Boolean).join(" ");
    if (note) {
      places.set(note, [...(places.get(note) ?? []), rowTitle(port, scope)]);
    }
  }
  return [...places].map(([note, titles]) => html("p", { class: "note" }, html("strong", {}, `${titles.join(", ")}: `), note));
}

function lossRow(port, names, scope, chosen, stacked) {
  const isChosen = chosen.key === f.key(port) && chosen.scope === scope;
  const title = rowTitle(port, scope);
  const crowded = names.length > mostInOneCell;
  const verdict = port.up ? port[scope.verdict] : "down";

  return html("tr", { "data-key": f.key(port), "data-scope": scope.name, class: isChosen ? "chosen" : "" },
    html("th", {}, html("button", { type: "button", title, "aria-pressed": isChosen }, title.split(/(?<= → )/).map((part) => html("span", {}, part)))),
    names.map((name, i) => {
      const heading = stacked && html("small", { title: name }, swatch(i), name);
      return html("td", {}, heading, lossFigures(port.classes.find((c) => c.name === name), scope, crowded));
    }),
    !crowded && ratioCell(port, scope),
    html("td", { class: "judged" }, verdict && html("span", { class: `verdict ${port.up ? f.tone(verdict) : "bad"}` }, verdict)));
}

function lossFigures(c, scope, withRatio) {
  const marked = scope === f.scopes.hop && c?.marking > 0 && html("small", {}, `${f.percent(c.marking)} ECN`);
  const ratio = withRatio && c?.loss != null && html("small", { title: "ratio / target" }, `${f.ratio(c[scope.ratio])} / ${f.brief(c.target_ratio)}`);
  return [f.percent(c?.[scope.loss]), marked, ratio];
}

function ratioCell(port, scope) {
  const classes = port.classes.filter((c) => c.loss != null);
  if (classes.length < 2) {
    return html("td", { class: "ratio" }, f.absent);
  }
  const achieved = classes[0][scope.ratio] == null ? f.absent : classes.map((c) => f.ratio(c[scope.ratio])).join(" : ");
  const target = classes.map((c) => f.brief(c.target_ratio)).join(" : ");
  return html("td", { class: "ratio" }, achieved, html("small", {}, `target ${target}`));
}

// dropTable puts first the drops that bend the ratio.
export function dropTable(ports, history) {
  const drops = ports.flatMap((port) => Object.keys(port.drops).map((reason) => ({ port, reason, blind: !queueReasons.includes(reason) })));
  if (drops.length === 0) {
    return html("p", { class: "empty" }, "Nothing has been dropped.");
  }
  drops.sort((a, b) => b.blind - a.blind);

  const header = html("tr", {}, html("td", { class: "port" }), ["reason", "per second", "in all"].map((title) => html("th", {}, title)));
  const rows = drops.map(({ port, reason, blind }) => html("tr", {},
    html("th", { title: f.label(port) }, f.label(port)),
    html("td", {}, blind ? html("span", { class: "verdict warn" }, reason) : reason),
    html("td", {}, f.count(history.perSecond(port, (p) => p.drops[reason] ?? 0))),
    html("td", {}, f.count(port.drops[reason]))));
  return html("table", {}, html("thead", {}, header), html("tbody", {}, rows));
}
