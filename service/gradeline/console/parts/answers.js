// The three questions about a loss: is it real, where is it, and how big.

import { now } from "../api.js";
import { duration, seconds, when } from "../times.js";
import { amount, chainage, figure, holeSize, inUserUnits, place } from "../units.js";
import { html, nothing } from "../view.js";
import { termInWords, VERDICTS } from "../words.js";
import { fact } from "./marks.js";

const card = (question, answer, details) => html`
  <section class="panel answer" aria-label=${question}>
    <h2>${question}</h2>
    <p class="headline">${answer}</p>
    ${details}
  </section>
`;

/** `line` and `profile` may not have come yet. */
export const answers = (alarm, line, profile) => html`
  <div class="answers">${isItReal(alarm, line)} ${where(alarm, profile)} ${howBig(alarm, line)}</div>
`;

function balanceSign({ rate_m3h: rate }, { imbalance_m3h: missing }) {
  if (missing == null) return [false, "No balance can be drawn now"];
  if (rate == null || missing <= rate / 2) return [false, "The balance does not show it now"];
  return [true, `The balance is ${amount("flow", missing)} short`];
}

function placeSign({ km, km_low: low, km_high: high }, line) {
  const isNarrow = km != null && high - low <= (line.to_km - line.from_km) / 4;
  return [isNarrow, `The readings point to ${isNarrow ? "" : "no "}one place`];
}

function instrumentSign({ instruments }) {
  const faulty = instruments.filter(({ state }) => state !== "good");
  if (faulty.length === 1) return [false, `${faulty[0].tag} is ${termInWords(faulty[0].state).toLowerCase()}`];
  return faulty.length
    ? [false, `${faulty.length} instruments are not healthy`]
    : [true, "All instruments are healthy"];
}

function stateSign({ state }) {
  return [["steady", "stopped"].includes(state), `The line is ${state === "transient" ? "in a transient" : state}`];
}

function isItReal(alarm, line) {
  const question = "Is it real?";
  const finding = html`<p>${inUserUnits(alarm.evidence[0]?.says ?? alarm.summary)}</p>`;
  if (alarm.verdict) return card(question, VERDICTS[alarm.verdict], html`<p>Closed at ${when(alarm.closed_at)}.</p>`);
  if (alarm.ended_at) return card(question, "It has ended", finding);
  if (!line || line.state === "blind") return card(question, "Treat it as real", finding);
  // What a dispatcher would check by hand, each as whether it points to a real loss, and a sentence.
  const found = [balanceSign(alarm, line), placeSign(alarm, line), instrumentSign(line), stateSign(line)];
  const agreeing = found.filter(([agrees]) => agrees).length;
  const item = ([agrees, text]) => html`
    <li class=${agrees ? "" : "doubt"}>
      <span role="img" aria-label=${agrees ? "Agrees" : "In doubt"}>${agrees ? "✓" : "?"}</span>
      ${text}
    </li>
  `;
  const details = html`
    <ul class="signs">
      ${found.map(item)}
    </ul>
    ${agreeing < found.length ? html`<p><strong>Treat it as real until it is disproved.</strong></p>` : nothing}
  `;
  return card(question, `${agreeing} of ${found.length} signs agree`, details);
}

/** They must shut in the whole interval, not only the best estimate. */
function valveFacts({ km_low: low, km_high: high }, profile) {
  const valves = profile.valves.slice().sort((a, b) => a.km - b.km);
  const [before, after] = [valves.findLast(({ km }) => km < low), valves.find(({ km }) => km > high)];
  const named = (valve) => (valve ? html`<b>${valve.name}</b> at ${place(valve.km)}` : "None on this line");
  return [fact("Valve upstream", named(before)), fact("Valve downstream", named(after))];
}

function where(alarm, profile) {
  const { km, km_low: low, km_high: high, latitude, longitude } = alarm;
  if (km == null) return card("Where?", "Not placed", html`<p>It may be anywhere on the line.</p>`);
  const facts = html`
    <dl>
      ${fact("90 % sure", `${place(low)} to ${chainage(high)}`)}
      ${profile ? valveFacts(alarm, profile) : nothing}
      ${latitude == null ? nothing : fact("Position", `${latitude.toFixed(4)}, ${longitude.toFixed(4)}`)}
    </dl>
  `;
  return card("Where?", place(km), facts);
}

function howBig(alarm, line) {
  const { rate_m3h: rate, volume_m3: volume, hole_mm: hole, onset_at: onset, ended_at: ended } = alarm;
  const lasted = onset && duration(seconds(ended ?? line?.time ?? now()) - seconds(onset));
  const lost = html`<b>${amount("volume", volume, 2)}</b> ${onset ? `in ${lasted}` : ""}`;
  const share = rate != null && line ? rate / line.nominal_flow_m3h : null;
  const facts = html`
    <dl>
      ${share == null ? nothing : fact("Of nominal flow", `${figure(100 * share, 2)} %`)}
      ${fact(ended ? "Lost" : "Lost so far", lost)}
      ${onset ? fact("Began", when(onset)) : nothing}
      ${hole == null ? nothing : fact("Hole", `about ${holeSize(hole)} across`)}
    </dl>
  `;
  return card("How big?", rate == null ? "Not known" : amount("flow", rate), facts);
}
