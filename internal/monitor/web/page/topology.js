// Draws the network, from left to right or, on a narrow screen, downwards. A link shows the load
// of its busier direction first.

import { svg } from "./dom.js";
import * as f from "./figures.js";
import { layout } from "./layout.js";

// Sizes, in pixels.
const narrowestColumn = 112, widestColumn = 260, rowHeight = 68, margin = 26;
const narrowestLane = 100, widestLane = 170, stepDown = 84; // when it runs downwards
const nodeHeight = 28, letterWidth = 8, nodePadding = 18, labelWidth = 72, lineHeight = 14;

// quietest is the packets a second that count as traffic. Fewer may be only ARP and the like.
const quietest = 10;
const longestAck = 128; // bytes

// graph returns nodes, and links between them with the ports at their ends. A lone router knows
// nothing of its neighbours, so its ports stand for them.
function graph({ lab, ports }) {
  if (!lab) {
    const router = { name: "router", router: true };
    const links = ports.map((port) => ({ from: router, to: { name: port.name }, out: port }));
    return { nodes: [router, ...links.map((link) => link.to)], links };
  }

  const nodes = [
    ...(lab.routers ?? []).map(({ name, error }) => ({ name, error, router: true })),
    ...(lab.hosts ?? []).map((name) => ({ name })),
  ];
  const node = (name) => nodes.find((n) => n.name === name);
  const port = (router, name) => ports.find((p) => p.router === router && p.name === name);
  const links = (lab.links ?? []).map((l) => ({ from: node(l.from), to: node(l.to), out: port(l.from, l.from_port), back: port(l.to, l.to_port) }));
  return { nodes, links };
}

export function topology(status, history, chosen, width) {
  const { nodes, links } = graph(status);
  const { columns, rows } = layout(nodes, links);
  const downwards = columns * narrowestColumn > width && rows < columns;
  const size = (downwards ? placeDownwards : placeAcross)(nodes, columns, rows, width);
  return svg("svg", size, links.map((link) => drawLink(link, chosen, status.lab, history)), nodes.map(drawNode));
}

const clamp = (x, least, most) => Math.min(Math.max(x, least), most);

// placeAcross gives each node its position and its text, and returns the size of the drawing.
function placeAcross(nodes, columns, rows, width) {
  const step = clamp(width / columns, narrowestColumn, widestColumn);
  for (const node of nodes) {
    place(node, (node.column + 0.5) * step, node.row * rowHeight + margin, node.shares > 1 ? step / node.shares - 4 : step - labelWidth);
  }
  return { width: Math.floor(columns * step), height: (rows - 1) * rowHeight + 2 * margin + lineHeight };
}

// placeDownwards is placeAcross with the axes swapped.
function placeDownwards(nodes, columns, rows, width) {
  const lane = clamp(width / rows, narrowestLane, widestLane);
  const step = Math.max(stepDown, ...nodes.map((node) => (node.shares ?? 1) * (nodeHeight + 4)));
  const drawn = Math.max(rows * lane, width), left = Math.max(drawn - rows * lane - labelWidth, 0) / 2;
  for (const node of nodes) {
    place(node, left + (node.row + 0.5) * lane, node.column * step + margin, rows > 1 ? lane - labelWidth : lane);
  }
  return { width: Math.floor(drawn), height: (columns - 1) * step + 2 * margin };
}

function place(node, x, y, room) {
  const text = shorten(node.name, Math.max(Math.floor((room - nodePadding) / letterWidth), 3));
  Object.assign(node, { x, y, text, width: [...text].length * letterWidth + nodePadding });
}

function shorten(name, letters) {
  const all = [...name];
  return all.length <= letters ? name : `${all.slice(0, letters - 1).join("")}…`;
}

function drawNode({ name, text, router, error, x, y, width }) {
  return svg("g", { class: `node ${router ? "router" : "host"} ${error ? "dead" : ""}` },
    svg("title", {}, name),
    svg("rect", { x: x - width / 2, y: y - nodeHeight / 2, width, height: nodeHeight, rx: router ? 6 : nodeHeight / 2 }),
    svg("text", { x, y }, text));
}

const load = (port) => (port && f.busy(port) ? f.throughput(port) : 0);

// flow returns a link's busier direction: its ends, the port that measures it, and its labels.
// A host without a port of its own is measured only by the packets that the router receives.
function flow({ from, to, out, back }, history) {
  const backwards = back && (!out || f.throughput(back) > f.throughput(out));
  const [port, opposite, near, far] = backwards ? [back, out, to, from] : [out, back, from, to];
  const sent = history.perSecond(port, (p) => f.sum(p.classes.map((c) => c.sent)));
  const received = history.perSecond(port, (p) => p.received);
  const sendsOnlyAcks = f.throughput(port) / 8 < sent * longestAck;

  if (!opposite && !far.router && received > quietest && (received > 2 * sent || sendsOnlyAcks)) {
    const labels = [`${f.scaled(received).join("")} pkt/s`, load(port) > 0 && `${f.bitRate(load(port))} back`];
    return { port, source: far, target: near, moving: true, labels };
  }
  const moving = load(port) > 0, rate = port.rate_bits_per_second;
  const labels = [
    moving && f.bitRate(load(port)),
    port.paused && "paused",
    rate > 0 && `${Math.min(Math.round((100 * load(port)) / rate), 100)}% of ${f.short(rate)}`,
    load(opposite) > 0 && `${f.bitRate(load(opposite))} back`,
  ];
  return { port, source: near, target: far, moving, labels };
}

function drawLink(link, chosen, lab, history) {
  const line = { x1: link.from.x, y1: link.from.y, x2: link.to.x, y2: link.to.y };
  const ends = [link.out, link.back].filter(Boolean);
  if (ends.length === 0) {
    return svg("g", { class: "link" }, svg("line", line));
  }

  // The last link to a host tells of the whole path, unless it is a bottleneck itself.
  const { port, source, target, moving, labels } = flow(link, history);
  const scope = lab && f.isExit(lab, port) && !f.shaped(port) ? f.scopes.path : f.scopes.hop;
  const down = ends.some((end) => !end.up);
  const classes = [
    "link",
    down ? "down bad" : f.tone(port[scope.verdict]),
    moving && "busy",
    ends.some((end) => f.key(end) === chosen.key) && "chosen",
  ];
  return svg("g", { class: classes.filter(Boolean).join(" "), "data-key": f.key(port), "data-scope": scope.name },
    svg("title", {}, [f.label(port), down ? "down" : port[scope.verdict], ...labels].filter(Boolean).join(", ")),
    svg("line", { ...line, class: "halo" }),
    svg("line", line),
    linkLabels(source, target, down ? ["down"] : labels.filter(Boolean), moving && !down));
}

function linkLabels(source, target, labels, moving) {
  // The middle of what the nodes leave uncovered.
  const dx = target.x - source.x, dy = target.y - source.y;
  const along = 0.5 + (Math.abs(dx) > 2 * Math.abs(dy) ? (source.width - target.width) / (4 * Math.abs(dx)) : 0);
  const x = source.x + along * dx, y = source.y + along * dy;
  const angle = Math.atan2(dy, dx);
  const turned = (radians) => `translate(${x} ${y}) rotate(${(radians * 180) / Math.PI})`;
  const arrow = moving && svg("path", { d: "M-5-6L7 0L-5 6Z", transform: turned(angle) });

  if (source.shares > 1 || target.shares > 1) {
    return arrow; // a fan of hosts leaves no room for words
  }
  const text = (place, i) => svg("text", { ...place, class: `${place.class ?? ""} ${i > 0 ? "minor" : ""}` }, labels[i]);
  if (dx === 0) {
    return [arrow, labels.map((_, i) => text({ x: x + 12, y: y + (i - (labels.length - 1) / 2) * lineHeight, class: "beside" }, i))];
  }
  const transform = turned(Math.atan(Math.tan(angle))); // along the link, and never upside down

  // Links that fan out have room for one label each.
  return [arrow, labels.slice(0, dy === 0 ? labels.length : 1).map((_, i) => text({ transform, y: i === 0 ? -15 : 2 + i * lineHeight }, i))];
}
