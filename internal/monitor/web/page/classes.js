// The table of one port's classes, and their guarantees.

import { html } from "./dom.js";
import * as f from "./figures.js";
import { swatch } from "./tables.js";

// Each kind of guarantee has a format, and the name of the figure that it is about.
const kinds = {
  max_loss: [f.percent, "loss end to end"],
  max_delay: [f.milliseconds, "delay p99"],
  min_share: [f.percent, "share of the rate"],
};

export function classTable(port, scope) {
  const columns = [
    ["bit/s", (c) => f.scaled(c.bits_per_second).join("")],
    ["loss", (c) => f.percent(c[scope.loss])],
    ["ratio / target", (c) => `${f.ratio(c[scope.ratio])} / ${f.brief(c.target_ratio)}`],
    ["delay p50", (c) => f.milliseconds(c.delay_p50_seconds)],
    ["delay p99", (c) => f.milliseconds(c.delay_p99_seconds)],
    ["ECN marks", (c) => (c.marking > 0 ? f.percent(c.marking) : f.absent)],
  ];
  const header = html("tr", {}, html("td", {}), columns.map(([title]) => html("th", {}, title)));
  const rows = port.classes.map((c, i) =>
    html("tr", {}, html("th", { title: c.name }, swatch(i), c.name), columns.map(([, cell]) => html("td", {}, cell(c)))));

  return [
    html("table", {}, html("thead", {}, header), html("tbody", {}, rows)),
    port.classes.map((c, i) => (c.guarantees ?? []).map((g) => guarantee(g, c, i))),
  ];
}

function guarantee({ name, value, state, measured, missed }, c, index) {
  const [format, measure] = kinds[name];
  const detail = { missed: ` for ${f.count(missed)} packets`, suspended: " while the class floods" }[state] ?? "";
  return html("p", { class: "guarantee" },
    swatch(index), `${c.name} has ${name} ${format(value)} `,
    html("span", { class: `verdict ${f.tone(state)}` }, state + detail),
    " ", html("small", {}, `${measure} ${format(measured)}`));
}
