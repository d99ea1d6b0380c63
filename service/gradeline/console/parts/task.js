// Something the user has set off with one press: whether it is still under way, and why it failed.

import { getFile } from "../api.js";
import { redraw } from "../view.js";

export function task() {
  const state = { isBusy: false, error: null };
  state.run = async (work) => {
    if (state.isBusy) return;
    Object.assign(state, { isBusy: true, error: null });
    redraw();
    try {
      await work();
    } catch (error) {
      state.error = error;
    }
    state.isBusy = false;
    redraw();
  };
  return state;
}

/** A plain link would not carry the token. */
export async function download(name, route, query) {
  const href = URL.createObjectURL(await getFile(route, query, { timeoutS: 300 }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
