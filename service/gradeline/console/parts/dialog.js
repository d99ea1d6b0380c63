// A form in a modal dialog. It stays open, with what was typed, until its action has succeeded.

import { live } from "../live.js";
import { refreshAll } from "../polling.js";
import { html, redraw, render, submitted } from "../view.js";
import { failure } from "./marks.js";

export function ask({ title, fields, confirm, action }) {
  const dialog = document.body.appendChild(document.createElement("dialog"));
  dialog.setAttribute("aria-label", title);
  dialog.addEventListener("close", () => dialog.remove());

  async function submit(values) {
    draw({ isBusy: true });
    try {
      await action(values);
      dialog.close();
      refreshAll();
      redraw();
    } catch (error) {
      draw({ error });
    }
  }

  function draw({ isBusy = false, error = null }) {
    const form = html`
      <form @submit=${submitted(submit)}>
        <h2>${title}</h2>
        ${fields} ${failure(error)}
        <div class="buttons">
          <button class="primary" ?disabled=${isBusy}>${confirm}</button>
          <button type="button" @click=${() => dialog.close()}>Cancel</button>
        </div>
      </form>
    `;
    render(form, dialog);
  }

  draw({});
  dialog.showModal();
}

/** `choices` are pairs of a value and its name. */
export const choice = (label, name, choices, chosen) => html`
  <label>
    <span>${label}</span>
    <select name=${name}>
      ${choices.map(([value, text]) => html`<option value=${value} ?selected=${value === chosen}>${text}</option>`)}
    </select>
  </label>
`;

export const textField = (label, name, isRequired) => html`
  <label>
    <span>${label}</span>
    <input name=${name} maxlength="2000" autocomplete="off" ?required=${isRequired} />
  </label>
`;

export const ALL = ["", "All"];

export const lineChoice = () => choice("Line", "line", [ALL, ...[...live.lines.keys()].map((name) => [name, name])]);
