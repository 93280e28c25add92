// The live page: it polls the plant, and draws what it hears.
import { drawChart } from "./chart.js";
import { byId, colour, make, seriesColour } from "./dom.js";
import { drawMap } from "./map.js";
import { drawPlan } from "./plan.js";

/**
 * @typedef {{id: string, pressure_m?: number, setpoint_m?: number, error_m?: number, low_m: number, high_m: number,
 *   estimate_m?: number, age_s?: number, model_error_m?: number}} HeldNode
 */
/** @typedef {{id: string, speed_pct?: number, command_pct?: number, reason: string, flow_lps?: number, power_kw?: number, energy_kwh: number}} Pump */
/** @typedef {{id: string, online: number, strategy?: string}} Agent */
/**
 * @typedef {{run: number, round: number, mode: string, agents: number, agents_online: number, missed_deadlines: number,
 *   round_time_ms: number, time_s?: number, clock_s?: number, power_kw?: number, energy_kwh?: number, gap?: number,
 *   feedback?: string, model?: string, twin_error_m?: number, price?: number, bill?: number}} Plant
 */
/** @typedef {{plant: Plant, alarms: {count: number, text: string}, node: HeldNode[], pump: Pump[], tank: {id: string}[], agent: Agent[]}} Now */
/** @typedef {"pressure" | "estimate" | "setpoint" | "speed" | "power" | "level" | "regret" | "gap"} Quantity */
/** @typedef {{round: number, x: number} & Record<Quantity, (number | null)[]>} Moment */
/** @typedef {{clock_s: number, kind: string, text: string}} Decision */
/** @typedef {{now: Now, map: number[], plan: import("./plan.js").Plan | null, history: Moment[], decisions: Decision[], kept: number, age_s: number, stale: boolean}} State */

const POLL_MS = 500;
const TOLERANCE_M = 2;
const MOST_DECISIONS = 200;
/** @type {Record<string, string>} */
const MODES = { sim: "Simulation", bridge: "Live", shadow: "Shadow mode: nothing is written", game: "Matrix game" };
/** @type {Record<string, string>} */
const MODELS = { network: "twin", learned: "learned model" };
/** @type {Record<string, string>} */
const REASONS = {
  held: "Holding: its agent did not answer, or its drive sleeps",
  refused: "Holding: the guard refused its agent's action",
  queued: "Waiting: another pump is starting or stopping",
  fallback_agent: "Fallback: its agent is silent",
  fallback_broker: "Fallback: the broker is lost",
  fallback_sensor: "Fallback: a sensor has failed",
  low_pressure: "Override: a pressure or level is at its hard minimum",
  high_pressure: "Override: a pressure or level is at its upper limit",
  no_flow: "Override: it has no flow, or an interlock stops it",
  hand: "Left alone: it is in hand mode, or was stopped on site",
  fault: "Left alone: it has tripped or is out of service",
  unreachable: "Left alone: its drive cannot be read",
};

/** @type {import("./map.js").Layout | null} */
let layout = null;
/** @type {State | null} */
let state = null;
/** @type {Moment[]} */
let history = [];
let heardAt = 0;

/** @type {(value: number | undefined, decimals: number, unit: string) => string} */
const show = (value, decimals, unit) => (value === undefined ? "–" : `${value.toFixed(decimals)}${unit}`);

/** @type {(seconds: number) => string} */
const clock = (seconds) => new Date(Math.round(seconds) * 1000).toISOString().slice(11, 16);

/**
 * @param {number | undefined} seconds
 * @returns {string}
 */
function ago(seconds) {
  if (seconds === undefined) return "never";
  if (seconds < 1) return "now";
  return seconds < 120 ? `${seconds.toFixed(0)} s ago` : `${(seconds / 60).toFixed(0)} min ago`;
}

/** @type {(title: string, figure: string, detail: string) => HTMLElement} */
const tile = (title, figure, detail) => make("div", "card", make("p", "soft", title), make("p", "figure", figure), make("p", "soft", detail));

/**
 * @param {string} text
 * @param {string} tone
 * @returns {void}
 */
function verdict(text, tone) {
  Object.assign(byId("verdict"), { textContent: text, className: `pill ${tone}` });
  document.title = `${text} · ${layout?.site ?? "Isobar"}`;
}

/**
 * @param {Now} now
 * @returns {void}
 */
function drawSummary({ plant, alarms, node: nodes }) {
  /** @type {(node: HeldNode) => number} */
  const distance = (node) => Math.max(node.low_m - (node.estimate_m ?? -Infinity), (node.estimate_m ?? 0) - node.high_m);
  const worst = nodes.length ? nodes.reduce((a, b) => (distance(b) > distance(a) ? b : a)) : null;
  if (alarms.count) verdict(`${alarms.count} alarm${alarms.count > 1 ? "s" : ""}`, "bad");
  else if (worst && distance(worst) > TOLERANCE_M) verdict("Pressure off target", "warn");
  else verdict(worst ? "Pressure held" : "Running", "good");
  const time = plant.clock_s === undefined ? "" : ` · ${clock(plant.clock_s)}`;
  byId("clock").textContent = `${MODES[plant.mode]}${time} · round ${plant.round}`;
  if (byId("alarms").dataset.text !== alarms.text) {
    byId("alarms").dataset.text = alarms.text;
    byId("alarms").replaceChildren(...alarms.text.split("\n").filter(Boolean).map((line) => make("li", "", line)));
  }
  const tiles = [];
  if (worst) {
    const wanted = worst.low_m === worst.high_m ? `set point ${show(worst.low_m, 1, " m")}` : `band ${worst.low_m} to ${worst.high_m} m`;
    tiles.push(tile(`Pressure at ${worst.id}`, show(worst.pressure_m, 1, " m"), `read ${ago(worst.age_s)} · ${wanted}`));
    const model = `${MODELS[plant.model ?? ""] ?? "model"} last off by ${show(worst.model_error_m && Math.abs(worst.model_error_m), 1, " m")}`;
    tiles.push(tile("Estimate now", show(worst.estimate_m, 1, " m"), model));
    tiles.push(tile("Power", show(plant.power_kw, 1, " kW"), `${show(plant.energy_kwh, 1, " kWh")} in this run`));
    const currency = layout?.currency ? ` ${layout.currency}` : "";
    if (plant.bill !== undefined) tiles.push(tile("Bill so far", show(plant.bill, 2, currency), `a kWh costs ${show(plant.price, 3, currency)} now`));
  } else {
    tiles.push(tile("Gap", show(plant.gap, 4, ""), "0 at an equilibrium"));
  }
  tiles.push(tile("Agents online", `${plant.agents_online} of ${plant.agents}`, `${plant.missed_deadlines} missed deadlines`));
  tiles.push(tile("Round time", show(plant.round_time_ms, 1, " ms"), plant.feedback ? `${plant.feedback} feedback` : ""));
  byId("tiles").replaceChildren(...tiles);
}

/**
 * @param {Pump} pump
 * @returns {string}
 */
function explain({ reason, speed_pct: speed = 0, command_pct: command = 0 }) {
  if (reason !== "agent") return REASONS[reason] ?? reason;
  if (state?.now.plant.mode === "shadow") return `Its agent recommends ${command ? show(command, 0, "%") : "stopping"}`;
  if (Math.abs(command - speed) < 0.5) return command ? "Steady: its agent stays at this speed" : "Stopped by its agent";
  return command ? `Its agent is moving it to ${show(command, 0, "%")}` : "Its agent is stopping it";
}

/**
 * @param {Now} now
 * @returns {void}
 */
function drawPumps({ pump: pumps, agent: agents }) {
  byId("pumps-title").textContent = pumps.length ? "Pumps" : "Players";
  const rows = agents.map((agent, n) => {
    const row = make("div", "pump", make("strong", "", agent.id), make("span", `pill ${agent.online ? "good" : "bad"}`, agent.online ? "agent online" : "agent offline"));
    const pump = pumps.at(n);
    if (!pump) {
      row.append(make("span", "", agent.strategy ?? ""));
      return row;
    }
    const fill = make("i", "");
    Object.assign(fill.style, { width: `${Math.min(pump.speed_pct ?? 0, 100)}%`, background: seriesColour(n) });
    row.append(
      make("span", "speed", make("span", "bar", fill), show(pump.speed_pct, 0, "%")),
      make("span", "soft", [show(pump.flow_lps, 1, " L/s"), show(pump.power_kw, 1, " kW"), show(pump.energy_kwh, 1, " kWh")].join(" · ")),
      make("span", ["agent", "queued", "hand"].includes(pump.reason) ? "why" : "why alert", explain(pump)),
    );
    return row;
  });
  byId("pumps").replaceChildren(...rows);
}

/**
 * @param {Now} now
 * @returns {void}
 */
function drawCharts({ plant, node, pump, tank, agent }) {
  const xs = history.map((moment) => moment.x);
  const axis =
    plant.clock_s === undefined
      ? { xs, steps: [], offset: 0, label: String }
      : { xs, steps: [1, 2, 5, 10, 15, 30, 60, 120, 360, 720, 1440].map((minutes) => minutes * 60), offset: plant.clock_s - (plant.time_s ?? 0), label: clock };
  /** @type {(quantity: Quantity, items: {id: string}[]) => import("./chart.js").Line[]} */
  const lines = (quantity, items) =>
    history[0][quantity].map((_, n) => ({ name: items[n].id, colour: seriesColour(n), values: history.map((moment) => moment[quantity][n]) }));
  const wanted = node.some((held) => held.low_m < held.high_m) ? "lower end of band" : "set point";
  const targets = lines("setpoint", node).map((line, n) => ({ ...line, name: n ? "" : wanted, colour: node.length > 1 ? line.colour : colour("soft"), dashed: true }));
  // With a live sensor the estimate is the reading, and a second line would only hide the first.
  const differs = history.some((moment) => moment.estimate.some((value, n) => Math.abs((value ?? 0) - (moment.pressure[n] ?? 0)) > 0.05));
  const estimates = differs ? lines("estimate", node).map((line) => ({ ...line, name: `${line.name} estimate`, faint: true })) : [];
  drawChart(byId("card-pressure"), axis, [...estimates, ...lines("pressure", node), ...targets], 6);
  drawChart(byId("card-speed"), axis, lines("speed", pump), 10);
  drawChart(byId("card-power"), axis, lines("power", pump), 4);
  drawChart(byId("card-level"), axis, lines("level", tank), 1);
  drawChart(byId("card-regret"), axis, lines("regret", agent), pump.length ? 1 : 0.01);
  drawChart(byId("card-gap"), axis, lines("gap", [{ id: "" }]), 0.01);
  byId("main").dataset.points = String(history.length);
}

/**
 * @param {Decision[]} decisions
 * @returns {void}
 */
function addDecisions(decisions) {
  const list = byId("decisions");
  for (const { clock_s, kind, text } of decisions) list.prepend(make("li", kind, make("span", "soft", clock(clock_s)), text));
  while (list.children.length > MOST_DECISIONS) list.lastElementChild?.remove();
  byId("card-decisions").hidden = !list.children.length;
}

/** @returns {void} */
function draw() {
  if (!state || !layout || !history.length) return;
  byId("main").hidden = false;
  drawSummary(state.now);
  drawPumps(state.now);
  drawMap(layout, state.map, state.now.pump.map((pump) => ({ id: pump.id, running: Boolean(pump.speed_pct) })));
  drawPlan(state.plan, state.now.pump.map((pump) => pump.id), state.now.plant.clock_s ?? 0, clock);
  drawCharts(state.now);
}

/**
 * @param {string} path
 * @returns {Promise<unknown>}
 */
async function load(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(3000) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

/** @returns {Promise<void>} */
async function poll() {
  let trouble = "";
  try {
    const since = state ? `?run=${state.now.plant.run}&round=${state.now.plant.round}` : "";
    const next = /** @type {State | null} */ (await load(`api/state${since}`));
    if (next) {
      if (next.now.plant.run !== state?.now.plant.run) {
        layout = /** @type {import("./map.js").Layout} */ (await load("api/layout"));
        byId("site").textContent = layout.site;
        history = [];
        byId("decisions").replaceChildren();
      }
      [state, history, heardAt] = [next, [...history, ...next.history].slice(-next.kept), Date.now() - next.age_s * 1000];
      addDecisions(next.decisions);
      draw();
    }
    if (!next || next.stale) trouble = next ? "The rounds have stalled." : "The plant is waiting for its first round.";
  } catch {
    trouble = "The plant does not answer.";
  }
  const age = state ? ` What you see is stale: ${Math.round((Date.now() - heardAt) / 1000)} s old.` : "";
  Object.assign(byId("stale"), { hidden: !trouble, textContent: trouble + age });
  byId("main").classList.toggle("stale", Boolean(trouble));
  if (trouble) verdict(state ? "Stale" : "Waiting", "warn");
  setTimeout(poll, POLL_MS);
}

poll();
