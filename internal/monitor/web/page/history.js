// The statuses that the page has seen. The server keeps none.

import { key } from "./figures.js";

// span is the seconds that are kept.
export const span = 300;

// A longer silence, as when the tab sleeps, is a gap in the charts.
const longestStep = 5;

export class History {
  samples = []; // oldest first; each has a time, and the ports by their keys

  add(time, status) {
    const last = this.samples.at(-1);
    if (last && time - last.time > longestStep) {
      this.samples.push({ time: last.time + 1, ports: new Map() });
    }
    this.samples.push({ time, ports: new Map(status.ports.map((port) => [key(port), port])) });
    this.samples = this.samples.filter((sample) => sample.time >= time - span && sample.time <= time);
  }

  // times returns those of the samples, counting the latest as 0.
  times() {
    return this.samples.map((sample) => sample.time - this.samples.at(-1).time);
  }

  // of returns a port as it was at each of the times, or undefined.
  of(port) {
    const wanted = key(port);
    return this.samples.map((sample) => sample.ports.get(wanted));
  }

  // perSecond returns how fast one of a port's counters last rose, or null until there are two samples.
  perSecond(port, counter) {
    const [before, now] = this.samples.slice(-2);
    const then = now && before.ports.get(key(port));
    return then ? Math.max(counter(port) - counter(then), 0) / (now.time - before.time) : null;
  }
}
