// A loss that goes on after its alarm was closed, and accepting it as the line's baseline.

import { lineRoute, post } from "../api.js";
import { mayAct } from "../live.js";
import { amount } from "../units.js";
import { html, nothing } from "../view.js";
import { ask, textField } from "./dialog.js";

function baselineButton(line, step, verb, effect) {
  const open = () =>
    ask({
      title: `${verb}: ${line.name}`,
      fields: html`${effect} ${textField("Reason", "reason", true)}`,
      confirm: verb,
      action: (values) => post(`${lineRoute(line.name)}/${step}`, values),
    });
  return mayAct() ? html`<button @click=${open}>${verb}…</button>` : nothing;
}

function closed(line) {
  const rate = amount("flow", line.closed_loss_m3h);
  const effect = html`
    <p>
      <strong>The ${rate} that is missing will count as normal.</strong>
      If liquid is in fact escaping, it will go on escaping, and raise no alarm unless it grows.
    </p>
    <p>Do this only when you know the cause, such as a meter's error. It is audited, and can be undone.</p>
  `;
  return html`
    <section class="panel heading closed-loss" aria-label="Closed loss">
      <p>
        <strong>A closed loss of ${rate} has not been seen to stop.</strong>
        Liquid may still be leaving the line.
      </p>
      ${baselineButton(line, "accept-baseline", "Accept as baseline", effect)}
    </section>
  `;
}

function accepted(line) {
  const rate = amount("flow", line.accepted_loss_m3h);
  const effect = html`<p>It stands as a closed loss again, and calls again as such.</p>`;
  return html`
    <section class="panel heading" aria-label="Accepted loss">
      <p>A loss of ${rate} is accepted as baseline, and raises no alarm unless it grows.</p>
      ${baselineButton(line, "revoke-baseline", "Undo acceptance", effect)}
    </section>
  `;
}

/** `line` may not have come yet. */
export const closedLosses = (line) => [
  line?.closed_loss_m3h == null ? nothing : closed(line),
  line?.accepted_loss_m3h == null ? nothing : accepted(line),
];
