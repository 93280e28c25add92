// A line chart of recent history.
import { blank, colour, extent, make } from "./dom.js";

/** @typedef {{name: string, colour: string, dashed?: boolean, faint?: boolean, values: (number | null)[]}} Line */
/** @typedef {{xs: number[], steps: number[], offset: number, label: (x: number) => string}} Axis */

const FAINT = 0.4;

/**
 * Round values between two ends.
 * @param {number} low
 * @param {number} high
 * @param {number} most
 * @param {number[]} steps the preferred steps, rising; beyond them come 1, 2 and 5 times a power of ten
 * @returns {number[]}
 */
function ticks(low, high, most, steps) {
  const least = (high - low) / most;
  const power = 10 ** Math.floor(Math.log10(least));
  const step = [...steps, power, 2 * power, 5 * power].find((size) => size >= least) ?? 10 * power;
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => Number(((first + n) * step).toPrecision(12)));
}

/**
 * Draws into a card, or hides it if there is nothing to draw.
 * @param {HTMLElement} card
 * @param {Axis} axis
 * @param {Line[]} lines
 * @param {number} leastSpan keeps noise from filling the chart
 * @returns {void}
 */
export function drawChart(card, axis, lines, leastSpan) {
  card.hidden = lines.length === 0;
  if (card.hidden) return;
  const canvas = card.querySelector("canvas") ?? card.appendChild(document.createElement("canvas"));
  const legend = card.querySelector(".legend") ?? card.appendChild(make("p", "legend"));
  legend.replaceChildren(
    ...lines.filter((line) => line.name).map((line) => {
      const swatch = make("i", line.dashed ? "dashed" : "");
      Object.assign(swatch.style, { color: line.colour, opacity: line.faint ? FAINT : 1 });
      return make("span", "", swatch, line.name);
    }),
  );

  const { pen, width, height } = blank(canvas);
  const [least, most] = extent(lines.flatMap((line) => line.values.filter((value) => value !== null)));
  if (least > most) return;
  const span = Math.max((most - least) * 1.15, leastSpan);
  const low = least >= 0 ? Math.max((least + most - span) / 2, -0.03 * span) : (least + most - span) / 2;
  const [first, last] = [axis.xs[0] + axis.offset, Math.max(axis.xs[axis.xs.length - 1], axis.xs[0] + 1) + axis.offset];
  const [left, right, bottom] = [40, width - 8, height - 20];
  /** @type {(x: number) => number} */
  const across = (x) => left + ((x - first) / (last - first)) * (right - left);
  /** @type {(y: number) => number} */
  const up = (y) => bottom - ((y - low) / span) * (bottom - 6);

  pen.textAlign = "right";
  for (const y of ticks(low, low + span, height / 36, [])) {
    pen.fillStyle = colour("line");
    pen.fillRect(left, Math.round(up(y)), right - left, 1);
    pen.fillStyle = colour("soft");
    pen.fillText(String(y), left - 6, up(y));
  }
  pen.textAlign = "center";
  for (const x of ticks(first, last, width / 80, axis.steps).filter((tick) => across(tick) < width - 18)) {
    pen.fillText(axis.label(x), across(x), height - 7);
  }
  for (const line of lines) {
    pen.beginPath();
    line.values.forEach((y, n) => {
      // A missing value leaves a gap.
      if (y !== null) pen[line.values[n - 1] === null ? "moveTo" : "lineTo"](across(axis.xs[n] + axis.offset), up(y));
    });
    pen.setLineDash(line.dashed ? [5, 4] : []);
    pen.lineWidth = line.dashed ? 1.3 : 1.8;
    pen.strokeStyle = line.colour;
    pen.globalAlpha = line.faint ? FAINT : 1;
    pen.stroke();
  }
}
