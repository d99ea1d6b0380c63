// A line's present state, profile and gradient line, for the pages that draw them.

import { get, lineRoute } from "../api.js";
import "../charts/profile-chart.js";
import { resource } from "../polling.js";
import { when } from "../times.js";
import { html, nothing } from "../view.js";
import { failure } from "./marks.js";

const follow = (name, part, everyS, signal) =>
  resource(() => get(lineRoute(name) + part, {}, { signal }), everyS, signal);

export const lineAndProfile = (name, signal) => ({
  line: follow(name, "", 2, signal),
  profile: follow(name, "/profile", 60, signal),
});

export function hydraulics(name, signal) {
  const { line, profile } = lineAndProfile(name, signal);
  const gradient = follow(name, "/gradient", 3, signal);

  /** Those of `alarms` that have a place are marked. */
  function panel(alarms) {
    if (!line.value || !profile.value) return line.value ? failure(profile.error) : nothing;
    const shown = gradient.value;
    const marked = alarms.filter((alarm) => alarm.km != null);
    const scene = { line: line.value, profile: profile.value, gradient: shown, alarms: marked };
    return html`
      <section class="panel" aria-label="Gradient line">
        <h2>
          Gradient line
          <span class="quiet">${shown ? `at ${when(shown.time)}` : (gradient.error?.message ?? "")}</span>
        </h2>
        <profile-chart .scene=${scene}></profile-chart>
      </section>
    `;
  }

  return { line, profile, panel };
}
