// Geometry for drawings in SVG.

import { converted, fixed } from "../units.js";

/** Maps values in the API's unit to pixels. Its `ticks` are round numbers in the user's unit. */
export function scale(quantity, [low, high], [from, to], tickGap) {
  const at = (value) => from + ((value - low) / (high - low)) * (to - from);
  const factor = converted(quantity, 1);
  const least = ((high - low) * factor * tickGap) / Math.abs(to - from);
  const power = Math.floor(Math.log10(least));
  const step = [1, 2, 5, 10].map((multiple) => multiple * 10 ** power).find((size) => size >= least);
  const decimals = Math.max(0, -Math.floor(Math.log10(step)));
  at.ticks = [];
  for (let count = Math.ceil((low * factor) / step); count * step <= high * factor; count++) {
    at.ticks.push({ pixel: at((count * step) / factor), label: fixed(count * step, decimals) });
  }
  return at;
}

/** A path through the points, broken where a value is null. */
export function pathThrough(kms, values, x, y) {
  const step = (value, index) =>
    `${values[index - 1] == null ? "M" : "L"}${x(kms[index]).toFixed(1)} ${y(value).toFixed(1)}`;
  return values.map((value, index) => (value == null ? "" : step(value, index))).join("");
}

/**
 * Gives each of `{pixel, label}` the `labelAt` that keeps it inside the drawing, and the first of `rows` with room.
 * Earlier items come first; `labelAt` is null for one that finds no room.
 */
export function labelled(items, width, rows) {
  const taken = Array.from({ length: rows }, () => []);
  return items.map((item) => {
    const half = 3.8 * item.label.length + 3;
    const labelAt = Math.min(Math.max(item.pixel, half), width - half);
    const row = taken.findIndex((spans) => spans.every(([from, to]) => to <= labelAt - half || labelAt + half <= from));
    taken[row]?.push([labelAt - half, labelAt + half]);
    return { ...item, labelAt: row < 0 ? null : labelAt, row };
  });
}
