// Is a loss real? What each independent method makes of it, and what a dispatcher would check by hand.

import { live } from "../live.js";
import { when } from "../times.js";
import { amount, inUserUnits } from "../units.js";
import { html, nothing } from "../view.js";
import { methodName, termInWords, VERDICTS } from "../words.js";

// A sign is one of these, and a sentence.
const AGREES = { mark: "✓", name: "Agrees", look: "" };
const DOUBT = { mark: "?", name: "In doubt", look: "doubt" };
const NEUTRAL = { mark: "–", name: "Cannot tell", look: "neutral" };

/** The volume balance sees all of a line's losses as one, and is counted for the first of them. */
const isBalanceTaken = (line) =>
  line.closed_loss_m3h != null ||
  live.alarms.some((other) => other.line === line.name && !other.ended_at && other.methods.includes("volume balance"));

function methodSign({ name, state, says, sensitivity }, { rate_m3h: rate }, line) {
  const called = methodName(name);
  if (state === "failed") return [NEUTRAL, `${called} has failed, and was restarted`];
  if (state === "waiting") return [NEUTRAL, `${called} cannot see: ${says.replace(/^It|\.$/g, "").trim()}`];
  if (name === "volume balance" && isBalanceTaken(line)) return [NEUTRAL, `${called} cannot tell two losses apart`];
  const least = Math.min(...sensitivity.map(({ rate_m3h }) => rate_m3h));
  return sensitivity.length && rate != null && rate < least
    ? [NEUTRAL, `${called} watches, but needs ${amount("flow", least, 2)}`]
    : [DOUBT, `${called} watches, and has not found it`];
}

function balanceSign({ rate_m3h: rate }, { imbalance_m3h: missing }) {
  if (missing == null) return [DOUBT, "No balance can be drawn now"];
  if (rate == null || missing <= rate / 2) return [DOUBT, "The imbalance does not show it now"];
  return [AGREES, `The imbalance is ${amount("flow", missing)} now`];
}

/** What makes any method less sure. */
function doubts({ km, km_low: low, km_high: high }, line) {
  const faulty = line.instruments.filter(({ state }) => state !== "good");
  return [
    (km == null || high - low > (line.to_km - line.from_km) / 4) && "The readings point to no one place",
    faulty.length === 1 && `${faulty[0].tag} is ${termInWords(faulty[0].state).toLowerCase()}`,
    faulty.length > 1 && `${faulty.length} instruments are not healthy`,
    line.state === "transient" && "The line is in a transient",
    line.state === "learning" && "The line is still being learned",
  ].flatMap((text) => (text ? [[DOUBT, text]] : []));
}

function presentSigns(alarm, line) {
  if (!line) return [];
  if (line.state === "blind") return [[NEUTRAL, "The line is blind: no method can see now"]];
  const others = line.methods.filter(({ name }) => !alarm.methods.includes(name));
  return [...others.map((method) => methodSign(method, alarm, line)), balanceSign(alarm, line), ...doubts(alarm, line)];
}

const item = ([{ mark, name, look }, text]) => html`
  <li class=${look}>
    <span role="img" aria-label=${name}>${mark}</span>
    ${text}
  </li>
`;

/** The line's present state says nothing about an alarm that is over. */
function outcome(alarm) {
  const ending = alarm.evidence.findLast(({ method }) => method === "end");
  const details = html`
    ${ending ? html`<p>${inUserUnits(ending.says)}</p>` : nothing}
    ${alarm.methods.length ? html`<p>Found by: ${alarm.methods.map(methodName).join(", ")}.</p>` : nothing}
    ${alarm.verdict ? html`<p>Closed at ${when(alarm.closed_at)}.</p>` : nothing}
  `;
  return [VERDICTS[alarm.verdict] ?? (alarm.disproved ? "Disproved" : "It has ended"), details];
}

/** The answer in a few words, and its details. `line` may not have come yet. */
export function agreement(alarm, line) {
  if (alarm.verdict || alarm.ended_at) return outcome(alarm);
  const count = alarm.methods.length;
  const found = alarm.methods.map((name) => [AGREES, `${methodName(name)} found it`]);
  const signs = [...found, ...presentSigns(alarm, line)];
  const isPlain = count > 1 && !signs.some(([sign]) => sign === DOUBT);
  const details = html`
    <ul class="signs">
      ${signs.map(item)}
    </ul>
    ${isPlain || !count ? nothing : html`<p><strong>Treat it as real until it is disproved.</strong></p>`}
  `;
  return [["Treat it as real", "1 method found it"][count] ?? `${count} methods agree`, details];
}
