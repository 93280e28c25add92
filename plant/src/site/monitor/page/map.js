// The network's map, coloured by pressure.
import { blank, byId, colour, extent, seriesColour } from "./dom.js";

/** @typedef {{id: string, kind: string, at: [number, number] | null}} Place */
/** @typedef {{site: string, nodes: Place[], links: [number, number][], currency?: string, held: number[], pumps: number[]}} Layout */

/** From low pressure to high. Orange to blue is safe for colour-blind readers. */
const RAMP = [[217, 72, 1], [247, 183, 51], [94, 193, 184], [33, 102, 214]];
/** Beyond this many, labels would cover the map. */
const MAX_LABELS = 6;
/** The scale only ever widens, so that the colours do not flicker. */
let ends = [Infinity, -Infinity];

/**
 * @param {number} share from 0 to 1
 * @returns {string}
 */
function shade(share) {
  const position = Math.min(Math.max(share, 0), 0.9999) * (RAMP.length - 1);
  const [from, to] = [RAMP[Math.floor(position)], RAMP[Math.floor(position) + 1]];
  return `rgb(${from.map((part, n) => Math.round(part + (to[n] - part) * (position % 1))).join(" ")})`;
}

/**
 * @param {Layout} layout
 * @param {number[]} pressures one for each node
 * @param {{id: string, running: boolean}[]} pumps
 * @returns {void}
 */
export function drawMap(layout, pressures, pumps) {
  const places = layout.nodes.flatMap((node) => (node.at ? [node.at] : []));
  byId("card-map").hidden = places.length < 2 || pressures.length === 0;
  if (byId("card-map").hidden) return;
  const { pen, width, height } = blank(/** @type {HTMLCanvasElement} */ (byId("map")));
  const [[west, east], [south, north]] = [0, 1].map((axis) => extent(places.map((place) => place[axis])));
  const scale = Math.min((width - 40) / (east - west || 1), (height - 50) / (north - south || 1));
  const points = layout.nodes.map(({ at }) => at && [width / 2 + (at[0] - (west + east) / 2) * scale, height / 2 - (at[1] - (south + north) / 2) * scale]);

  // A few suction nodes must not stretch the scale, so its ends are percentiles.
  const sorted = pressures.filter((_, n) => layout.nodes[n].kind === "junction").sort((a, b) => a - b);
  const low = Math.max(Math.min(ends[0], Math.floor(sorted[Math.floor(sorted.length * 0.03)] / 10 - 1) * 10), 0);
  const high = Math.max(ends[1], Math.ceil(sorted[Math.floor(sorted.length * 0.97)] / 10) * 10, low + 10);
  ends = [low, high];
  byId("map-low").textContent = `${low} m`;
  byId("map-high").textContent = `${high} m`;
  byId("map-scale").style.background = `linear-gradient(to right, ${RAMP.map((rgb) => `rgb(${rgb.join(" ")})`).join(", ")})`;

  const radius = Math.min(8, Math.max(1.3, 30 / Math.sqrt(places.length)));
  pen.strokeStyle = colour("pipe");
  pen.lineWidth = Math.max(radius / 3, 0.7);
  for (const [from, to] of layout.links.map((link) => link.map((end) => points[end]))) {
    if (from && to) {
      pen.moveTo(from[0], from[1]);
      pen.lineTo(to[0], to[1]);
    }
  }
  pen.stroke();
  const [ink, soft, card] = ["ink", "soft", "card"].map(colour);
  points.forEach((point, n) => {
    if (!point) return;
    const isJunction = layout.nodes[n].kind === "junction";
    pen.beginPath();
    if (isJunction) pen.arc(point[0], point[1], radius, 0, 2 * Math.PI);
    else pen.rect(point[0] - 4, point[1] - 4, 8, 8);
    pen.fillStyle = isJunction ? shade((pressures[n] - low) / (high - low)) : soft;
    pen.fill();
  });

  /** @type {(text: string, x: number, y: number) => void} */
  const label = (text, x, y) => {
    const half = pen.measureText(text).width / 2;
    const inside = Math.min(Math.max(x, half), width - half);
    Object.assign(pen, { textAlign: "center", strokeStyle: card, lineWidth: 4, fillStyle: ink });
    pen.strokeText(text, inside, y);
    pen.fillText(text, inside, y);
  };
  layout.pumps.forEach((link, n) => {
    const [from, to] = layout.links[link].map((end) => points[end]);
    if (!from || !to) return;
    const [x, y] = [(from[0] + to[0]) / 2, (from[1] + to[1]) / 2];
    pen.beginPath();
    [[0, -8], [7, 6], [-7, 6]].forEach(([dx, dy]) => pen.lineTo(x + dx, y + dy));
    pen.closePath();
    Object.assign(pen, { fillStyle: pumps[n].running ? seriesColour(n) : card, strokeStyle: seriesColour(n), lineWidth: 1.5 });
    pen.fill();
    pen.stroke();
    if (pumps.length <= MAX_LABELS) label(pumps[n].id, x, y + 19);
  });
  for (const node of layout.held) {
    const point = points[node];
    if (!point) continue;
    pen.beginPath();
    pen.arc(point[0], point[1], radius + 3.5, 0, 2 * Math.PI);
    Object.assign(pen, { strokeStyle: ink, lineWidth: 1.5 });
    pen.stroke();
    if (layout.held.length <= MAX_LABELS) label(layout.nodes[node].id, point[0], point[1] - radius - 12);
  }
}
