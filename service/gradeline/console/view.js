// The screen is a function of state: change the state, then call `redraw`. Values in templates are always text.

import { render } from "./vendor/lit-html/lit-html.js";

export { html, nothing, render, svg } from "./vendor/lit-html/lit-html.js";
export { repeat } from "./vendor/lit-html/directives/repeat.js";

let screen = () => "";
let isDue = false;

export function show(view) {
  screen = view;
  redraw();
}

export function redraw() {
  if (isDue) return;
  isDue = true;
  queueMicrotask(() => {
    isDue = false;
    render(screen(), document.body);
  });
}

/** A submit handler that is given the form's fields and the form. */
export const submitted = (handle) => (event) => {
  event.preventDefault();
  handle(Object.fromEntries(new FormData(event.target)), event.target);
};
