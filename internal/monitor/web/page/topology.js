// Draws the network. A link shows its busier direction.

import { svg } from "./dom.js";
import * as f from "./figures.js";
import { layout } from "./layout.js";

// Sizes, in pixels.
const narrowestColumn = 112, widestColumn = 260, rowHeight = 68, margin = 26;
const nodeHeight = 28, letterWidth = 8, nodePadding = 18, labelWidth = 72;

// quietest is the packets a second that count as traffic, and not as the chatter of neighbours.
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
  const step = Math.min(Math.max(width / columns, narrowestColumn), widestColumn);

  for (const node of nodes) {
    const room = node.shares > 1 ? step / node.shares - 4 : step - labelWidth;
    node.text = shorten(node.name, Math.max(Math.floor((room - nodePadding) / letterWidth), 3));
    node.width = [...node.text].length * letterWidth + nodePadding;
    node.x = (node.column + 0.5) * step;
    node.y = node.row * rowHeight + margin;
  }
  return svg("svg", { width: Math.floor(columns * step), height: (rows - 1) * rowHeight + 2 * margin },
    links.map((link) => drawLink(link, chosen, status.lab, history)), nodes.map(drawNode));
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

// flow returns a link's busier direction: its ends, the port that tells of it, and its traffic in
// words. What comes from a host is known only as the packets that the router received.
function flow({ from, to, out, back }, history) {
  const backwards = back && (!out || f.throughput(back) > f.throughput(out));
  const [port, near, far] = backwards ? [back, to, from] : [out, from, to];
  const sent = history.perSecond(port, (p) => f.sum(p.classes.map((c) => c.sent)));
  const received = history.perSecond(port, (p) => p.received);
  const sendsOnlyAcks = f.throughput(port) / 8 < sent * longestAck;

  if (!far.router && received > quietest && (received > 2 * sent || sendsOnlyAcks)) {
    return { port, source: far, target: near, traffic: `${f.scaled(received).join("")} pkt/s` };
  }
  return { port, source: near, target: far, traffic: f.busy(port) && f.throughput(port) > 0 ? f.bitRate(f.throughput(port)) : "" };
}

function drawLink(link, chosen, lab, history) {
  const line = { x1: link.from.x, y1: link.from.y, x2: link.to.x, y2: link.to.y };
  const ends = [link.out, link.back].filter(Boolean);
  if (ends.length === 0) {
    return svg("g", { class: "link" }, svg("line", line));
  }

  // The last link to a host tells of the whole path, unless it is a bottleneck itself.
  const { port, source, target, traffic } = flow(link, history);
  const scope = lab?.hosts?.includes(port.peer) && !port.rate_bits_per_second ? f.scopes.path : f.scopes.hop;
  const down = ends.some((end) => !end.up);
  const classes = [
    "link",
    down ? "down bad" : f.tone(port[scope.verdict]),
    traffic && "busy",
    ends.some((end) => f.key(end) === chosen.key) && "chosen",
  ];
  return svg("g", { class: classes.filter(Boolean).join(" "), "data-key": f.key(port), "data-scope": scope.name },
    svg("title", {}, `${f.label(port)}: ${down ? "down" : port[scope.verdict]}`),
    svg("line", { ...line, class: "halo" }),
    svg("line", line),
    linkLabels(source, target, down ? "down" : traffic, port.rate_bits_per_second, traffic && !down));
}

function linkLabels(source, target, text, rate, moving) {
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
  if (dx === 0) {
    return [arrow, svg("text", { x: x + 11, y: y + 5 * Math.sign(source.router ? dy : -dy), class: "beside" }, text)];
  }
  const transform = turned(Math.atan(Math.tan(angle))); // along the link, and never upside down

  // Links that fan out have room for one label each.
  const capacity = rate > 0 && dy === 0 && svg("text", { transform, y: 16, class: "rate" }, moving ? `of ${f.short(rate)}` : f.bitRate(rate));
  return [arrow, svg("text", { transform, y: -15 }, text), capacity];
}
