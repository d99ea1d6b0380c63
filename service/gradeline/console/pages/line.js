// One line: its figures, alarms, gradient line, trends, methods, over and short, and instruments.

import { isSignal, reading, samePlace, signalName } from "../instruments.js";
import { live } from "../live.js";
import { serviceButton } from "../parts/actions.js";
import { closedLosses } from "../parts/closed-loss.js";
import { hydraulics } from "../parts/hydraulics.js";
import { detectable, fact, failure, freshness, lineState, warning } from "../parts/marks.js";
import { overShort } from "../parts/over-short.js";
import { alarmTable, table } from "../parts/tables.js";
import { trends } from "../parts/trends.js";
import { amount, chainage, place } from "../units.js";
import { html, nothing } from "../view.js";
import { methodName, termInWords } from "../words.js";

const wouldDetect = ({ says, sensitivity }) => sensitivity.map(detectable).join(", ") || says || "No figure now";

const METHODS = [
  ["Method", ({ name }) => methodName(name), "tight"],
  ["State", ({ state }) => (state === "failed" ? warning("Failed", 2) : termInWords(state)), "tight"],
  ["Would detect", wouldDetect, "wide"],
];

const methods = (line) => html`
  <section class="panel" aria-label="Methods">
    <h2>Methods <span class="quiet">each can raise a loss alone</span></h2>
    ${table(METHODS, line.methods, ({ name }) => name, "None has started.")}
  </section>
`;

function instrumentState({ state }) {
  if (state === "out_of_service") return html`<span class="chip">Out of service</span>`;
  return state === "good" ? "Good" : warning(termInWords(state));
}

function purpose(instrument, line, stations) {
  if (isSignal(instrument)) return signalName(instrument);
  const { kind, side } = instrument;
  const isAtPumps = [{ km: line.from_km }, ...stations].some((station) => samePlace(station, instrument));
  if (side && isAtPumps) return side === "upstream" ? "Suction" : "Discharge";
  return side ? `Pressure, ${side}` : termInWords(kind);
}

function instruments(title, listed, line, stations) {
  const columns = [
    ["Tag", (instrument) => instrument.tag, "name"],
    ["Kind", (instrument) => purpose(instrument, line, stations)],
    ["Place", (instrument) => place(instrument.km), "number"],
    ["Reading", reading, "number"],
    ["State", instrumentState, "tight"],
    [html`<span class="unseen">Action</span>`, (instrument) => serviceButton(line.name, instrument), "number"],
  ];
  return html`
    <section class="panel" aria-label=${title}>
      <h2>${title}</h2>
      ${table(columns, listed, (instrument) => instrument.tag, "This line has none.")}
    </section>
  `;
}

export function linePage(signal, name) {
  const { line: loaded, profile, panel } = hydraulics(name, signal);
  const overShortPanel = overShort(name, signal);
  let trendPanel = null;

  return () => {
    const line = loaded.value;
    if (!line)
      return html`
        <h1>${name}</h1>
        ${failure(loaded.error)}
      `;
    if (profile.value) trendPanel ??= trends(signal, { line: loaded, profile });
    const stations = profile.value?.stations ?? [];
    const [signals, measuring] = [line.instruments.filter(isSignal), line.instruments.filter((one) => !isSignal(one))];
    const alarms = live.alarms.filter((alarm) => alarm.line === name);
    return html`
      <div class="heading">
        <h1>${name} <span class="quiet">${place(line.from_km)} to ${chainage(line.to_km)}</span></h1>
        <dl class="figures">
          ${fact("State", lineState(line))} ${fact("Data", freshness(line))}
          ${fact("Flow", amount("flow", line.flow_m3h))} ${fact("Imbalance", amount("flow", line.imbalance_m3h, 2))}
          ${fact("Would detect", line.sensitivity.map(detectable).join(", ") || "Nothing")}
        </dl>
      </div>
      ${failure(loaded.error)} ${closedLosses(line)}
      ${
        alarms.length
          ? html`<section class="panel" aria-label="Standing alarms">${alarmTable(alarms)}</section>`
          : nothing
      }
      <div class="columns">
        <div>
          ${panel(alarms)} ${methods(line)}
          ${signals.length ? instruments("Signals", signals, line, stations) : nothing}
        </div>
        ${trendPanel?.(alarms)}
      </div>
      ${overShortPanel()} ${instruments("Instruments", measuring, line, stations)}
    `;
  };
}
