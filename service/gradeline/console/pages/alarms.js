// Every alarm that still needs somebody, and the record of all that were raised.

import { live } from "../live.js";
import { floodButton } from "../parts/actions.js";
import { ALL, choice, lineChoice } from "../parts/dialog.js";
import { alarmTable, filtered, pagedList } from "../parts/tables.js";
import { html } from "../view.js";
import { KINDS, STATES } from "../words.js";

export function alarmsPage(signal) {
  const record = pagedList("alarms", signal);
  const kinds = Object.entries(KINDS).map(([kind, { name }]) => [kind, kind === "leak" ? "Leak or rupture" : name]);
  return () => html`
    <h1>Alarms</h1>
    <section class="panel" aria-label="Standing alarms">
      <div class="heading">
        <h2>Standing <span class="quiet">most urgent first</span></h2>
        ${floodButton(live.alarms)}
      </div>
      ${alarmTable(live.alarms, "None.")}
    </section>
    <section class="panel" aria-label="All alarms">
      <div class="heading">
        <h2>All <span class="quiet">newest first</span></h2>
        <form class="controls" @change=${filtered(record.filter)}>
          ${lineChoice()} ${choice("Kind", "kind", [ALL, ...kinds])}
          ${choice("State", "state", [ALL, ...Object.entries(STATES)])}
        </form>
      </div>
      ${record.view((alarms) => alarmTable(alarms, "No alarm matches."))}
    </section>
  `;
}
