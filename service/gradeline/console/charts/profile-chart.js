// <profile-chart>: head along the line above its ground, and under it the deviation from the baseline.

import { isShut, samePlace, sectionOf } from "../instruments.js";
import { amount, place, unitOf } from "../units.js";
import { html, nothing, render, svg } from "../view.js";
import { isLoss, nameOf, termInWords } from "../words.js";
import { labelled, pathThrough, scale } from "./scales.js";

const [LEFT, RIGHT] = [52, 26];
const HEAD = { top: 26, bottom: 226 };
const PIPE_Y = 250;
const DEVIATION = { top: 328, bottom: 438 };
const HEIGHT = 504;
const ROW = 14;
const LEAST_DEVIATION_M = 1; // on a finer scale, noise would look like a kink

const known = (values) => values.filter((value) => value != null);

function padded(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const margin = 0.08 * (high - low) || 10;
  return [low - margin, high + margin];
}

const label = ({ labelAt, label, row, look = "" }, y) =>
  labelAt == null ? nothing : svg`<text class="middle ${look}" x=${labelAt} y=${y + ROW * row}>${label}</text>`;

function grid(title, { top, bottom }, x, y, width) {
  return svg`
    <text class="title" x="0" y=${top - 12}>${title}, ${unitOf("height")}</text>
    ${x.ticks.map(({ pixel }) => svg`<path class="grid" d="M${pixel} ${top}V${bottom}" />`)}
    ${y.ticks.map(
      ({ pixel, label }) => svg`
      <path class="grid" d="M${LEFT} ${pixel}H${width - RIGHT}" />
      <text class="end" x=${LEFT - 8} y=${pixel + 4}>${label}</text>
    `,
    )}
  `;
}

/** Head jumps at a station or a shut valve, so gauges are joined across one only if both stand at it. */
function gaugeLine({ line, profile, gradient }, field, x, y) {
  const bounds = [...profile.stations, ...profile.valves.filter((valve) => isShut(valve, line))];
  const read = (gradient?.gauges ?? [])
    .filter((gauge) => gauge[field] != null)
    .map((gauge) => ({ ...gauge, side: line.instruments.find(({ tag }) => tag === gauge.tag)?.side }))
    .map((gauge) => ({ ...gauge, section: sectionOf(gauge, bounds) }))
    .sort((a, b) => a.section - b.section || a.km - b.km);
  const points = read.flatMap((gauge, index) => {
    const before = read[index - 1] ?? gauge;
    return before.section === gauge.section || samePlace(before, gauge) ? [gauge] : [{}, gauge];
  });
  const [kms, values] = [points.map(({ km }) => km), points.map((point) => point[field])];
  const dot = (gauge) => svg`
    <circle class="gauge" cx=${x(gauge.km)} cy=${y(gauge[field])} r="4">
      <title>${gauge.tag}: ${amount("height", gauge[field])}</title>
    </circle>
  `;
  return svg`<path class="measured" d=${pathThrough(kms, values, x, y)} /> ${read.map(dot)}`;
}

function heads(scene, x, width) {
  const { profile, gradient } = scene;
  const gauges = gradient?.gauges ?? [];
  const all = [profile.elevation_m, profile.allowable_head_m, gradient?.modelled_head_m, gauges.map((g) => g.head_m)];
  const y = scale("height", padded(known(all.flat())), [HEAD.bottom, HEAD.top], 30);
  const ground = pathThrough(profile.km, profile.elevation_m, x, y);
  return svg`
    ${grid("Head", HEAD, x, y, width)}
    <path class="ground" d="${ground}V${HEAD.bottom}H${LEFT}z" />
    <path class="allowable" d=${pathThrough(profile.km, profile.allowable_head_m, x, y)} />
    ${gradient ? svg`<path class="modelled" d=${pathThrough(gradient.km, gradient.modelled_head_m, x, y)} />` : nothing}
    ${gaugeLine(scene, "head_m", x, y)}
  `;
}

/** The faulty first, since there may not be room for all. */
function gaugeTags({ line }, x) {
  const isFaulty = ({ state }) => state !== "good" && line.state !== "blind";
  const isBeyondAnEnd = (gauge) =>
    gauge.side && samePlace(gauge, { km: gauge.side === "upstream" ? line.from_km : line.to_km });
  return line.instruments
    .filter((instrument) => instrument.kind === "pressure" && !isBeyondAnEnd(instrument))
    .sort((a, b) => isFaulty(b) - isFaulty(a) || a.km - b.km)
    .map((gauge) => ({
      pixel: x(gauge.km),
      label: isFaulty(gauge) ? `${gauge.tag}: ${termInWords(gauge.state).toLowerCase()}` : gauge.tag,
      look: isFaulty(gauge) ? "faulty" : "",
    }));
}

function deviations(scene, x, width) {
  const gauges = scene.gradient?.gauges ?? [];
  const values = [-LEAST_DEVIATION_M, LEAST_DEVIATION_M, ...known(gauges.map((gauge) => gauge.deviation_m))];
  const y = scale("height", padded(values), [DEVIATION.bottom, DEVIATION.top], 20);
  const tag = (mark) =>
    svg`<path class="tick" d="M${mark.pixel} ${DEVIATION.bottom}v6" />${label(mark, DEVIATION.bottom + 19)}`;
  return svg`
    ${grid("Deviation from the leak-free baseline", DEVIATION, x, y, width)}
    <path class="baseline" d="M${LEFT} ${y(0)}H${width - RIGHT}" />
    ${gaugeLine(scene, "deviation_m", x, y)}
    ${labelled(gaugeTags(scene, x), width, 3).map(tag)}
  `;
}

const stationSymbol = ({ pixel, name, km }) => svg`
  <g class="station">
    <title>Pump station ${name} at ${place(km)}</title>
    <circle cx=${pixel} cy=${PIPE_Y} r="10" />
    <path d="M${pixel - 4} ${PIPE_Y - 6}v12l11-6z" />
  </g>
`;

const valveSymbol = ({ pixel, label, km, shut }) => svg`
  <path class="valve ${shut ? "shut" : ""}" d="M${pixel - 8} ${PIPE_Y - 8}v16l16-16v16z">
    <title>${label} at ${place(km)}</title>
  </path>
`;

/** The pipe as a bar, with the batches and pigs in it and the stations and valves on it. */
function pipe({ line, profile }, x, width) {
  const stations = profile.stations.map(({ name, km }) => ({ pixel: x(km), label: name, look: "title", name, km }));
  const valves = profile.valves.map(({ name, km }) => {
    const shut = isShut({ km }, line);
    return { pixel: x(km), label: shut ? `${name}: shut` : name, look: shut ? "title" : "", km, shut };
  });
  const batch = ({ fluid, from_km, to_km }, index) => {
    const [from, length] = [x(from_km), x(to_km) - x(from_km)];
    return svg`
      <rect class="batch ${index % 2 ? "other" : ""}" x=${from} y=${PIPE_Y - 7} width=${length} height="14">
        <title>${fluid}, ${place(from_km)} to ${place(to_km)}</title>
      </rect>
      ${length > 7 * fluid.length + 12 ? svg`<text x=${from + 6} y=${PIPE_Y + 4}>${fluid}</text>` : nothing}
    `;
  };
  const pig = (km) => svg`
    <rect class="pig" x=${x(km) - 3} y=${PIPE_Y - 7} width="6" height="14"><title>Pig near ${place(km)}</title></rect>
    <text class="middle" x=${x(km)} y=${PIPE_Y - 12}>pig</text>
  `;
  const named = [...stations, ...valves.slice().sort((a, b) => b.shut - a.shut)];
  return svg`
    <rect class="batch" x=${LEFT} y=${PIPE_Y - 7} width=${width - LEFT - RIGHT} height="14" />
    ${line.batches.map(batch)} ${valves.map(valveSymbol)} ${stations.map(stationSymbol)} ${line.pigs_km.map(pig)}
    ${labelled(named, width, 2).map((mark) => label(mark, PIPE_Y + 25))}
  `;
}

function intervals({ alarms }, x, width) {
  const marks = alarms.map((alarm) => ({
    alarm,
    pixel: x(alarm.km),
    label: `${nameOf(alarm)}, ${place(alarm.km)}${alarm.disproved ? ", disproved" : ""}`,
  }));
  return labelled(marks, width, 2).map((mark) => {
    const { km, km_low, km_high } = mark.alarm;
    const [from, to] = [Math.min(x(km_low ?? km), mark.pixel - 3), Math.max(x(km_high ?? km), mark.pixel + 3)];
    const band = (top, bottom) => svg`
      <rect x=${from} y=${top} width=${to - from} height=${bottom - top} /><path d="M${mark.pixel} ${top}V${bottom}" />
    `;
    return svg`
      <g class="interval ${isLoss(mark.alarm) && !mark.alarm.disproved ? "loss" : ""}">
        ${band(HEAD.top - 4, PIPE_Y + 9)} ${band(DEVIATION.top, DEVIATION.bottom)} ${label(mark, HEAD.top - 10)}
      </g>
    `;
  });
}

function drawing(scene, width) {
  const x = scale("distance", [scene.line.from_km, scene.line.to_km], [LEFT, width - RIGHT], 50);
  const keys = [
    ["measured", "Measured"],
    ["modelled", "Modelled, leak-free"],
    ["allowable", "Allowable"],
    ["ground", "Ground"],
  ];
  const hasAllowable = known(scene.profile.allowable_head_m).length > 0;
  const key = ([look, name]) => html`
    <li>
      <svg width="26" height="10"><path class=${look} d=${look === "ground" ? "M0 1h26v8H0z" : "M0 5h26"} /></svg>
      ${name}
    </li>
  `;
  return html`
    <svg
      width=${width}
      height=${HEIGHT}
      role="img"
      aria-label="Head, and its deviation from the baseline, along the line"
    >
      ${heads(scene, x, width)} ${pipe(scene, x, width)} ${deviations(scene, x, width)} ${intervals(scene, x, width)}
      <text class="title" x="0" y=${HEIGHT - 4}>${unitOf("distance")}</text>
      ${x.ticks.map(({ pixel, label }) => svg`<text class="middle title" x=${pixel} y=${HEIGHT - 4}>${label}</text>`)}
    </svg>
    <ul class="keys">
      ${keys.filter(([look]) => look !== "allowable" || hasAllowable).map(key)}
    </ul>
  `;
}

class ProfileChart extends HTMLElement {
  #scene;
  #width = 0;
  #resizing = new ResizeObserver(([{ contentRect }]) => {
    this.#width = Math.floor(contentRect.width);
    this.scene = this.#scene;
  });

  connectedCallback() {
    this.#resizing.observe(this);
  }

  disconnectedCallback() {
    this.#resizing.disconnect();
  }

  set scene(scene) {
    this.#scene = scene;
    if (this.#width > LEFT + RIGHT) render(drawing(scene, this.#width), this);
  }
}

customElements.define("profile-chart", ProfileChart);
