// Everything that has happened to an alarm, and the field for adding a note.

import { alarmRoute, post } from "../api.js";
import { mayAct } from "../live.js";
import { refreshAll } from "../polling.js";
import { when } from "../times.js";
import { inUserUnits } from "../units.js";
import { html, nothing, submitted } from "../view.js";
import { termInWords } from "../words.js";
import { textField } from "./dialog.js";
import { failure } from "./marks.js";
import { pagedList } from "./tables.js";
import { task } from "./task.js";

/** People's own words are never rewritten. */
export const noteOf = ({ actor, note }) => (actor === "gradeline" ? inUserUnits(note) : note);

const entry = (event) => html`
  <li>
    <time>${when(event.at)}</time>
    <div>
      <b>${termInWords(event.action)}</b>
      by ${event.actor}
      <p class="note">${noteOf(event)}</p>
    </div>
  </li>
`;

export function timeline(id, signal) {
  const [events, noting] = [pagedList(`${alarmRoute(id)}/timeline`, signal, { limit: 20 }), task()];
  const addNote = (values, form) =>
    noting.run(async () => {
      await post(`${alarmRoute(id)}/notes`, values);
      form.reset();
      refreshAll();
    });
  const form = () => html`
    <form class="controls" @submit=${submitted(addNote)}>
      ${textField("New note", "note", true)}
      <button>Add note</button>
    </form>
  `;
  return () => html`
    <section class="panel" aria-label="Timeline">
      <h2>Timeline</h2>
      ${mayAct() ? form() : nothing} ${failure(noting.error)}
      ${events.view(
        (items) => html`
          <ol class="timeline">
            ${items.map(entry)}
          </ol>
        `,
      )}
    </section>
  `;
}
