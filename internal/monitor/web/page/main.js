// Polls /status, and shows it.

import { Charts } from "./charts.js";
import { classTable } from "./classes.js";
import { html, show } from "./dom.js";
import * as f from "./figures.js";
import { History } from "./history.js";
import { dropTable, lossTable } from "./tables.js";
import { topology } from "./topology.js";

const pollInterval = 1000, pollTimeout = 5000; // milliseconds

const element = (id) => document.getElementById(id);
const history = new History();
const charts = new Charts(element("charts"));

let status; // the latest
let silent = false; // the last poll failed
let chosen = {}; // the key and scope of the charted port, and whether the user picked it

async function poll() {
  try {
    const response = await fetch("status", { cache: "no-store", signal: AbortSignal.timeout(pollTimeout) });
    status = await response.json();
    status.ports = status.ports.flatMap((port) => (port.ingress ? [port, port.ingress] : [port]));
    history.add(Date.now() / 1000, status);
    silent = false;
  } catch {
    silent = true;
  }
  setTimeout(poll, pollInterval);
  render();
}

function render() {
  document.body.classList.toggle("silent", silent);
  show(element("pulse"), silent ? "no answer" : "live");
  show(element("alerts"), alerts().map((text) => html("p", {}, text)));
  if (!status) {
    return;
  }

  const { lab, ports } = status;
  const name = lab ? lab.name : location.host;
  document.title = `${name} · prorata`;
  show(element("name"), name);
  show(element("warnings"), (status.warnings ?? []).map(warning));
  show(element("forwarding"), forwarding(status));
  show(element("path-meaning"), lab ? "loss from the sources to each host" : "loss from the sources up to and including each port");

  // A port keeps its row for as long as its charts have something to show.
  const used = ports.filter((port) => history.of(port).some((then) => then && f.busy(then)));
  const hops = lab ? used.filter((port) => f.shaped(port) || f.worstLoss(port)) : ports;
  const exits = lab ? used.filter((port) => f.isExit(lab, port)) : used;
  const port = choose(ports);

  show(element("topology"), topology(status, history, chosen, element("topology").clientWidth));
  show(element("path"), lossTable(exits, f.scopes.path, chosen, element("path").clientWidth));
  show(element("hop"), lossTable(hops, f.scopes.hop, chosen, element("hop").clientWidth));
  show(element("drops"), dropTable(ports, history));
  if (port) {
    show(element("chosen"), `${f.label(port)}, ${chosen.scope === f.scopes.hop ? "this hop" : "end to end"} `, html("small", {}, traits(port)));
    show(element("classes"), classTable(port, chosen.scope));
    charts.draw(history, port, chosen.scope);
  }
}

// choose returns the port to chart. Until the user picks one, it is one that loses packets.
function choose(ports) {
  const current = ports.find((port) => f.key(port) === chosen.key);
  if (chosen.picked || (current && f.worstLoss(current) > 0)) {
    return current;
  }
  const port = ports.find(f.worstLoss) ?? current ?? ports.find(f.shaped) ?? ports[0];
  chosen = port ? { key: f.key(port), scope: f.scopes.hop } : {};
  return port;
}

function traits(port) {
  const shaping = f.shaped(port) ? [port.paused ? "paused" : f.bitRate(port.rate_bits_per_second), port.discipline] : ["not shaped"];
  return [port.router && port.name, ...shaping, port.carrier ? `${port.carrier} carrier` : "edge"].filter(Boolean).join(" · ");
}

function forwarding({ lab, forwarding: way, forwarding_reason: reason }) {
  const ways = [...new Set(lab?.routers?.map((router) => router.forwarding))].filter(Boolean);
  return way ? `Forwarding: ${way}, because ${reason}.` : ways.length > 0 && `Forwarding: ${ways.join(" and ")}.`;
}

function warning({ router, port, problem, remedy }) {
  const where = [router, port].filter(Boolean).join(" ");
  return html("p", {}, html("strong", {}, where ? `Warning for ${where}: ` : "Warning: "), problem, html("small", {}, `Remedy: ${remedy}`));
}

function alerts() {
  if (silent) {
    return [`Nothing answers at ${location.host}. These are the last figures seen; the page will go on by itself.`];
  }
  const { lab, ports = [] } = status ?? {};
  const infeasible = ports.filter((port) => port.verdict === "target cannot be met").map(f.label);
  return [
    ...(lab?.routers ?? []).filter((router) => router.error).map((router) => `Router ${router.name} does not answer: ${router.error}`),
    ...ports.filter((port) => !port.up).map((port) => `Port ${port.name}${port.router ? ` of ${port.router}` : ""} is down.`),
    infeasible.length > 0 && `The target cannot be met at ${infeasible.join(", ")}.`,
  ].filter(Boolean);
}

// In one column, as page.css has it on a narrow screen, the charts are far from the tables.
const oneColumn = matchMedia("(max-width: 1100px)");

document.addEventListener("click", (event) => {
  const { key, scope } = event.target.closest("[data-key]")?.dataset ?? {};
  if (key) {
    chosen = { key, scope: f.scopes[scope], picked: true };
    render();
    if (oneColumn.matches) {
      element("detail").scrollIntoView();
    }
  }
});

const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
element("theme").addEventListener("click", () => {
  const { style } = document.documentElement;
  const dark = style.colorScheme ? style.colorScheme === "dark" : systemIsDark.matches;
  style.colorScheme = dark ? "light" : "dark";
  render();
});
systemIsDark.addEventListener("change", render);
addEventListener("resize", render);

poll();
