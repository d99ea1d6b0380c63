// One line: its figures, alarms, gradient line, trends and instruments.

import { live } from "../live.js";
import { serviceButton } from "../parts/actions.js";
import { hydraulics } from "../parts/hydraulics.js";
import { detectable, fact, failure, freshness, lineState, warning } from "../parts/marks.js";
import { alarmTable, table } from "../parts/tables.js";
import { trends } from "../parts/trends.js";
import { amount, chainage, place, reading } from "../units.js";
import { html, nothing } from "../view.js";
import { termInWords } from "../words.js";

function instrumentState({ state }) {
  if (state === "out_of_service") return html`<span class="chip">Out of service</span>`;
  return state === "good" ? "Good" : warning(termInWords(state));
}

function instruments(line) {
  const columns = [
    ["Tag", (instrument) => instrument.tag, "name"],
    ["Place", (instrument) => place(instrument.km), "number"],
    ["Reading", reading, "number"],
    ["State", instrumentState, "tight"],
    [html`<span class="unseen">Action</span>`, (instrument) => serviceButton(line.name, instrument), "number"],
  ];
  return table(columns, line.instruments, (instrument) => instrument.tag, "This line has none.");
}

export function linePage(signal, name) {
  const { line: loaded, panel } = hydraulics(name, signal);
  let trendPanel = null;

  return () => {
    const line = loaded.value;
    if (!line)
      return html`
        <h1>${name}</h1>
        ${failure(loaded.error)}
      `;
    trendPanel ??= trends(signal, loaded);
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
      ${failure(loaded.error)}
      ${
        alarms.length
          ? html`<section class="panel" aria-label="Standing alarms">${alarmTable(alarms)}</section>`
          : nothing
      }
      <div class="columns">${panel(alarms)} ${trendPanel(alarms)}</div>
      <section class="panel" aria-label="Instruments">
        <h2>Instruments</h2>
        ${instruments(line)}
      </section>
    `;
  };
}
