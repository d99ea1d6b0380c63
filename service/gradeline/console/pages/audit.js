// Who did what.

import { lineChoice } from "../parts/dialog.js";
import { alarmLink } from "../parts/marks.js";
import { filtered, lineCell, pagedList, table } from "../parts/tables.js";
import { noteOf } from "../parts/timeline.js";
import { dayAndTime } from "../times.js";
import { html } from "../view.js";
import { termInWords } from "../words.js";

function actionCell({ action, alarm_id: id }) {
  return id ? html`<a href=${alarmLink({ id })}>${termInWords(action)}</a>` : termInWords(action);
}

const COLUMNS = [
  ["Time", (event) => dayAndTime(event.at), "tight"],
  ["Who", (event) => event.actor, "name"],
  ["What", actionCell, "tight"],
  ["Line", (event) => lineCell(event.line), "name"],
  ["Note", noteOf, "wide note"],
];

export function auditPage(signal) {
  const events = pagedList("audit", signal);
  const apply = filtered(events.filter);
  return () => html`
    <div class="heading">
      <h1>Audit trail</h1>
      <form class="controls" @change=${apply} @submit=${apply}>
        ${lineChoice()}
        <label>
          <span>Who</span>
          <input type="search" name="actor" placeholder="Whole name" />
        </label>
      </form>
    </div>
    <section class="panel">
      ${events.view((items) => table(COLUMNS, items, (event) => event.position, "Nothing matches."))}
    </section>
  `;
}
