// The plan from now on: when each pump runs, over the price.
import { blank, byId, colour, extent, seriesColour } from "./dom.js";

/** @typedef {[number, number][]} Changes each is seconds from now, and the value from then on */
/** @typedef {{length_s: number, pumps: Changes[], prices: Changes, breach: string | null}} Plan */

const ROW = 24;
const AXIS = 22;
const HOUR_S = 3600;

/**
 * @param {Plan | null} plan
 * @param {string[]} pumps their ids
 * @param {number} clockS seconds since midnight
 * @param {(seconds: number) => string} label
 * @returns {void}
 */
export function drawPlan(plan, pumps, clockS, label) {
  byId("card-plan").hidden = !plan;
  if (!plan) return;
  const canvas = /** @type {HTMLCanvasElement} */ (byId("plan"));
  canvas.style.height = `${ROW * plan.pumps.length + AXIS + 6}px`;
  const { pen, width, height } = blank(canvas);
  const names = pumps.slice(0, plan.pumps.length);
  const left = Math.min(extent(names.map((name) => pen.measureText(name).width))[1] + 10, width / 4);
  /** @type {(seconds: number) => number} */
  const across = (seconds) => left + (seconds / plan.length_s) * (width - left);
  /** @type {(changes: Changes, top: number, tall: number, strength: (value: number) => number) => void} */
  const band = (changes, top, tall, strength) =>
    changes.forEach(([from, value], n) => {
      const [start, end] = [from, changes.at(n + 1)?.[0] ?? plan.length_s].map((seconds) => Math.round(across(seconds)));
      pen.globalAlpha = strength(value);
      pen.fillRect(start, top, end - start, tall);
    });

  const [least, most] = extent(plan.prices.map(([, price]) => price));
  pen.fillStyle = colour("dear");
  band(plan.prices, 0, height - AXIS, (price) => (0.4 * (price - least)) / (most - least || 1));
  plan.pumps.forEach((changes, n) => {
    pen.fillStyle = seriesColour(n);
    band(changes, 8 + ROW * n, ROW - 10, (speed) => Math.min(speed, 1));
    Object.assign(pen, { globalAlpha: 1, fillStyle: colour("ink"), textAlign: "left" });
    pen.fillText(names[n], 0, 15 + ROW * n, left - 6);
  });

  const stepS = HOUR_S * ([1, 2, 3, 6, 12].find((hours) => across(hours * HOUR_S) - left > 60) ?? 24);
  Object.assign(pen, { fillStyle: colour("soft"), textAlign: "center" });
  for (let ahead = stepS - (clockS % stepS); across(ahead) < width - 16; ahead += stepS) {
    pen.fillRect(Math.round(across(ahead)), height - AXIS, 1, 4);
    pen.fillText(label(clockS + ahead), across(ahead), height - 8);
  }
  const prices = most > least ? `Shading is the price of a kWh, from ${least.toPrecision(3)} to ${most.toPrecision(3)}.` : "";
  byId("plan-note").textContent = prices + (plan.breach ? ` Even the best plan found has a fault: ${plan.breach}.` : "");
}
