// The charts of one port over time.

import { html, show } from "./dom.js";
import * as f from "./figures.js";

const height = 140; // pixels
const shortestSpan = 30; // seconds
const notShaped = "not shaped, so nothing queues";

// resolve returns the colour that a class of page.css has in the current theme, as a canvas needs it.
function resolve(className) {
  const probe = document.body.appendChild(html("i", { class: className }));
  const { color } = getComputedStyle(probe);
  probe.remove();
  return color;
}

// With more lines than this, a legend under each title would crowd out the charts. The table of
// classes above them then serves as the legend.
const longestLegend = 6;

// A Chart draws lines, each with a name, a colour and values. A line without a name is a dashed
// target or limit. A line with a function "heading" shows its value beside the title.
class Chart {
  #caption = html("figcaption", {});
  #canvas = html("div", { class: "canvas" });
  #placeholder = html("p", { class: "placeholder" });
  #plot;
  #shape;
  #title;
  #lines = [];

  // The y axis reaches at least leastTop, so that it does not magnify noise.
  constructor(parent, format, tick, leastTop = 0) {
    Object.assign(this, { format, tick, leastTop });
    parent.append(html("figure", {}, this.#caption, this.#canvas, this.#placeholder));
  }

  // draw shows the placeholder text if no line has a value.
  draw(title, times, lines, placeholder = "") {
    this.#title = title;
    this.#lines = lines;
    const width = this.#canvas.clientWidth;
    const shape = JSON.stringify([width, resolve("ink"), lines.map((line) => [line.name, line.colour])]);
    if (shape !== this.#shape) {
      this.#shape = shape;
      this.#plot?.destroy();
      this.#plot = new uPlot(this.#options(width), [], this.#canvas);
    }
    this.#plot.setData([times, ...lines.map((line) => line.values)]);
    show(this.#placeholder, lines.some((line) => line.name && line.values.some((value) => value != null)) ? "" : placeholder);
    this.#showLegend();
  }

  // The legend has the values under the pointer, or else the latest.
  #showLegend() {
    const index = this.#plot?.cursor.idx ?? -1;
    const entries = this.#lines.filter((line) => line.name && !line.heading).map(({ name, colour, values }) =>
      html("span", { title: name }, html("i", { class: `swatch ${colour}` }), html("em", {}, name), this.format(values.at(index))));
    const whole = this.#lines.find((line) => line.heading);
    show(this.#caption,
      html("h3", {}, this.#title, html("small", {}, whole?.heading(whole.values.at(index)))),
      html("div", { class: "legend" }, entries.length <= longestLegend && entries));
  }

  #options(width) {
    const axis = { stroke: resolve("muted"), font: "11px system-ui, sans-serif", ticks: { show: false }, gap: 4 };
    const ago = (time) => (time === 0 ? "now" : time % 60 ? `−${-time} s` : `−${-time / 60} min`);
    return {
      width,
      height,
      padding: [8, 14, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false }, sync: { key: "port" } },
      hooks: { setCursor: [() => this.#showLegend()] },
      scales: {
        x: { range: (_, first) => [Math.min(first, -shortestSpan), 0] },
        y: { range: (_, least, most) => [0, Math.max(1.1 * most, this.leastTop) || 1] },
      },
      axes: [
        { ...axis, size: 24, gap: 8, space: 60, incrs: [10, 20, 30, 60, 120], grid: { show: false }, values: (_, times) => times.map(ago) },
        { ...axis, size: 44, space: 26, grid: { stroke: resolve("rule"), width: 1 }, values: (_, ticks) => ticks.map(this.tick) },
      ],
      series: [{}, ...this.#lines.map((line) => ({
        stroke: resolve(line.colour),
        width: line.name ? 2 : 1,
        dash: line.name ? [] : [4, 4],
        points: { show: false },
      }))],
    };
  }
}

export class Charts {
  constructor(parent) {
    const whole = (x) => (Number.isInteger(x) ? f.short(x) : "");
    this.loss = new Chart(parent, f.percent, (x) => `${f.brief(100 * x)}%`);
    this.ratio = new Chart(parent, f.ratio, (x) => f.brief(x));
    this.delayP50 = new Chart(parent, f.milliseconds, (x) => f.brief(1e3 * x), 1e-3);
    this.delayP99 = new Chart(parent, f.milliseconds, (x) => f.brief(1e3 * x), 1e-3);
    this.throughput = new Chart(parent, (x) => (x == null ? f.absent : f.scaled(x).join("")), whole);
    this.queue = new Chart(parent, f.count, whole);
  }

  draw(history, port, scope) {
    const times = history.times(), past = history.of(port);
    const ofPort = (name, colour, figure) => ({ name, colour, values: past.map((p) => (p && figure(p)) ?? null) });
    const ofClasses = (figure) => port.classes.map(({ name }, i) => ofPort(name, f.colour(i), (p) => {
      const c = p.classes.find((other) => other.name === name);
      return c && figure(c);
    }));
    const targets = ofClasses((c) => (c[scope.ratio] == null ? null : c.target_ratio)).map((line) => ({ ...line, name: "" }));
    const shaped = f.shaped(port);

    this.loss.draw("Loss", times, ofClasses((c) => c[scope.loss]), "too few packets to tell");
    this.ratio.draw("Ratio to the best class", times, [...ofClasses((c) => c[scope.ratio]), ...targets], port[scope.verdict]);
    const noDelay = shaped ? "nothing sent" : notShaped;
    this.delayP50.draw("Queueing delay p50, in ms", times, ofClasses((c) => (shaped ? c.delay_p50_seconds : null)), noDelay);
    this.delayP99.draw("Queueing delay p99, in ms", times, ofClasses((c) => (shaped ? c.delay_p99_seconds : null)), noDelay);
    this.throughput.draw("Throughput", times, [
      { ...ofPort("all", "muted", f.throughput), heading: f.bitRate },
      ...ofClasses((c) => c.bits_per_second),
      ofPort("", "muted", (p) => (f.shaped(p) ? p.rate_bits_per_second : null)),
    ]);
    this.queue.draw("Queue", times, [
      { ...ofPort("queued", "ink", (p) => (shaped ? p.queued : null)), heading: (n) => shaped && (port.limit_as_set ? `${f.count(n)} packets; the limit is ${port.limit_as_set}` : `${f.count(n)} of ${port.limit} packets`) },
      ofPort("", "muted", (p) => (shaped && !p.limit_as_set ? p.limit : null)),
    ], notShaped);
  }
}
