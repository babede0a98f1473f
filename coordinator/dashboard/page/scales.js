// From values to pixels, with round ticks.

import { number, scientific } from "./format.js";

const LARGEST = 1e300; // so that the width of a range stays finite

export const plottable = (value, log) =>
  Number.isFinite(value) && Math.abs(value) < LARGEST && (!log || value > 0);

function roundStep(least) {
  const unit = 10 ** Math.floor(Math.log10(least));
  return unit * [1, 2, 5, 10].find((factor) => factor * unit >= least);
}

/**
 * An axis over `values` with about `most` ticks. `at` gives a value's place, from 0 to 1.
 * With `padded` the ends are rounded outward, and with `whole` the ticks are integers.
 */
export function axis(values, { log, padded, whole, most }) {
  const lift = log ? Math.log10 : (value) => value;
  let [low, high] = [Infinity, -Infinity];
  for (const value of values.filter((each) => plottable(each, log))) {
    [low, high] = [Math.min(low, lift(value)), Math.max(high, lift(value))];
  }
  if (low > high) [low, high] = [0, 1];
  if (high - low <= Math.max(1e-300, 1e-12 * Math.abs(high))) {
    const margin = log || whole ? 1 : Math.abs(high) * 0.01 + 1e-12;
    [low, high] = [low - margin, high + margin];
  }
  const least = (high - low) / most;
  const decades = log && high - low >= 1;
  const step = decades ? Math.ceil(least) : Math.max(whole ? 1 : 0, roundStep(least));
  if (padded) [low, high] = [Math.floor(low / step - 0.02) * step, Math.ceil(high / step + 0.02) * step];
  const digits = Math.min(15, 2 + Math.ceil(Math.log10(Math.max(-low, high) / step)));
  const ticks = [];
  for (let index = Math.ceil(low / step - 1e-9); index <= high / step + 1e-9; index++) {
    const place = index * step;
    const power = Math.abs(place) < 3 ? number(10 ** place, 2) : scientific(10 ** place);
    const label = log ? power : number(place, digits);
    ticks.push({ at: (place - low) / (high - low), value: log ? 10 ** place : place, label });
  }
  return { ticks, at: (value) => (lift(value) - low) / (high - low) };
}
