// What the figures of /status mean, and how they are written.

// A scope is how far back a loss is counted. Each names its keys in a port and a class.
export const scopes = {
  hop: { name: "hop", loss: "loss", ratio: "signal_ratio", verdict: "verdict", advice: "advice" },
  path: { name: "path", loss: "path_loss", ratio: "path_ratio", verdict: "path_verdict", advice: "path_advice" },
};

const tones = {
  "on target": "good",
  "off target": "warn",
  "target cannot be met": "bad",
  "loss outside the queue": "bad",
  "guarantee in force": "info",
  "in force": "info",
  paused: "warn",
  suspended: "warn",
  missed: "bad",
};

export const tone = (verdict) => tones[verdict] ?? "plain";
export const colour = (index) => `class-${index}`; // from palette.css, which has one for each class that a router can have

export const key = (port) => JSON.stringify([port.router, port.name]);
export const label = (port) => (!port.router ? port.name : port.peer === port.router ? `${port.router} itself` : `${port.router} → ${port.peer}`);
export const isExit = (lab, port) => port.peer === port.router || lab.hosts?.includes(port.peer);
export const shaped = (port) => port.rate_bits_per_second > 0 || port.paused;
export const busy = (port) => port.verdict !== "idle";

export const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
export const throughput = (port) => sum(port.classes.map((c) => c.bits_per_second));
export const worstLoss = (port) => Math.max(...port.classes.map((c) => (c.loss ?? 0) + c.marking));

export const absent = "–";
export const percent = (x) => (x == null ? absent : `${(100 * x).toFixed(x > 0 && x < 0.09995 ? 2 : 1)}%`);
export const ratio = (x) => (x == null ? absent : x.toFixed(2));
export const milliseconds = (x) => (x == null ? absent : `${(1e3 * x).toFixed(x < 0.09995 ? 1 : 0)} ms`);
export const count = (x) => (x == null ? absent : Math.round(x).toLocaleString("en"));
export const brief = (x, digits = 3) => String(Number(x.toPrecision(digits)));

// scaled returns a number with an SI prefix, such as ["40.0", "M"].
export function scaled(x) {
  const prefixes = ["", "k", "M", "G", "T"];
  let power = 0;
  for (; x >= 999.5 && power < prefixes.length - 1; power++) {
    x /= 1000;
  }
  return [power ? x.toPrecision(3) : x.toFixed(0), prefixes[power]];
}

export const short = (x) => scaled(x).map((part, i) => (i ? part : Number(part))).join("");
export const bitRate = (x) => (x == null ? absent : `${scaled(x).join(" ")}bit/s`);
