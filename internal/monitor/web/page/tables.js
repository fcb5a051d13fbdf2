// The tables of loss and of drops.

import { html } from "./dom.js";
import * as f from "./figures.js";

const disciplinesReasons = ["early", "overflow"];

// With more classes than this, each has its ratio under its loss, as they would not fit one cell.
const mostInOneCell = 3;

// lossTable has a row for each port, and a column for each class.
export function lossTable(ports, scope, chosen) {
  if (ports.length === 0) {
    return html("p", { class: "empty" }, "No traffic yet.");
  }
  const names = [...new Set(ports.flatMap((port) => port.classes.map((c) => c.name)))];
  const header = html("tr", {},
    html("td", { class: "port" }),
    names.map((name, i) => html("th", { title: name }, html("i", { class: `swatch ${f.colour(i)}` }), name)),
    names.length <= mostInOneCell && html("th", { class: "ratio" }, "ratio"),
    html("td", { class: "judged" }));
  const notes = ports.flatMap((port) => (scope === f.scopes.path && port.path_notes || []).map((note) => `${f.label(port)}: ${note}`));

  return [
    html("table", {}, html("thead", {}, header), html("tbody", {}, ports.map((port) => lossRow(port, names, scope, chosen)))),
    notes.map((note) => html("p", { class: "note" }, note)),
  ];
}

function lossRow(port, names, scope, chosen) {
  const isChosen = chosen.key === f.key(port) && chosen.scope === scope;
  const title = scope === f.scopes.path && port.router ? `to ${port.peer}` : f.label(port);
  const crowded = names.length > mostInOneCell;
  const verdict = port.up ? port[scope.verdict] : "down";

  return html("tr", { "data-key": f.key(port), "data-scope": scope.name, class: isChosen ? "chosen" : "" },
    html("th", {}, html("button", { type: "button", title, "aria-pressed": isChosen }, title.split(/(?<= → )/).map((part) => html("span", {}, part)))),
    names.map((name) => lossCell(port.classes.find((c) => c.name === name), scope, crowded)),
    !crowded && ratioCell(port, scope),
    html("td", { class: "judged" }, html("span", { class: `verdict ${port.up ? f.tone(verdict) : "bad"}` }, verdict)));
}

function lossCell(c, scope, withRatio) {
  const marked = scope === f.scopes.hop && c?.marking > 0 && html("small", {}, `${f.percent(c.marking)} ECN`);
  const ratio = withRatio && c?.loss != null && html("small", { title: "ratio / target" }, `${f.ratio(c[scope.ratio])} / ${f.brief(c.target_ratio)}`);
  return html("td", {}, f.percent(c?.[scope.loss]), marked, ratio);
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
  const drops = ports.flatMap((port) => Object.keys(port.drops).map((reason) => ({ port, reason, blind: !disciplinesReasons.includes(reason) })));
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
