// The three questions about a loss: is it real, where is it, and how big.

import { now } from "../api.js";
import { duration, seconds, when } from "../times.js";
import { amount, chainage, figure, holeSize, inUserUnits, place } from "../units.js";
import { html, nothing } from "../view.js";
import { counted, termInWords, VERDICTS } from "../words.js";

const card = (question, answer, details) => html`
  <section class="panel answer" aria-label=${question}>
    <h2>${question}</h2>
    <p class="headline">${answer}</p>
    ${details}
  </section>
`;

export const fact = (name, value) => html`
  <div>
    <dt>${name}</dt>
    <dd>${value}</dd>
  </div>
`;

/** `line` and `profile` may not have come yet. */
export const answers = (alarm, line, profile) => html`
  <div class="answers">${isItReal(alarm, line)} ${where(alarm, profile)} ${howBig(alarm, line)}</div>
`;

/** What a dispatcher would check by hand, each as whether it points to a real loss, and a sentence. */
function signs(alarm, line) {
  const { imbalance_m3h: missing, instruments, state } = line;
  const isShort = missing != null && missing > (alarm.rate_m3h ?? Infinity) / 2;
  const balance = isShort ? `The balance is ${amount("flow", missing)} short` : "The balance does not show it now";
  const faulty = instruments.filter((instrument) => instrument.state !== "good");
  const health =
    faulty.length === 1
      ? `${faulty[0].tag} is ${termInWords(faulty[0].state).toLowerCase()}`
      : `${faulty.length || "All"} ${faulty.length ? "of " : ""}${counted(instruments.length, "instrument")} are ${faulty.length ? "not " : ""}healthy`;
  const isCalm = ["steady", "stopped"].includes(state);
  return [
    [isShort, missing == null ? "No balance can be drawn now" : balance],
    [alarm.km != null, alarm.km == null ? "The readings point to no one place" : "The readings point to one place"],
    [!faulty.length, health],
    [isCalm, `The line is ${state === "transient" ? "in a transient" : state}`],
  ];
}

function isItReal(alarm, line) {
  const question = "Is it real?";
  const finding = html`
    <p>${inUserUnits(alarm.evidence[0]?.says ?? alarm.summary)}</p>
  `;
  if (alarm.verdict)
    return card(
      question,
      VERDICTS[alarm.verdict],
      html`
        <p>Closed at ${when(alarm.closed_at)}.</p>
      `,
    );
  if (alarm.ended_at) return card(question, "Ended, cause unknown", finding);
  if (!line || line.state === "blind") return card(question, "Treat it as real", finding);
  const found = signs(alarm, line);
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
    ${
      agreeing < found.length
        ? html`
            <p><strong>Treat it as real until it is disproved.</strong></p>
          `
        : nothing
    }
  `;
  return card(question, `${agreeing} of ${found.length} signs agree`, details);
}

function where(alarm, profile) {
  const { km, km_low: low, km_high: high, latitude, longitude } = alarm;
  if (km == null)
    return card(
      "Where?",
      "Not placed",
      html`
        <p>It may be anywhere on the line.</p>
      `,
    );
  // The valves must shut in the whole interval, not only the best estimate.
  const valves = profile?.valves.toSorted((a, b) => a.km - b.km);
  const named = (valve, end) =>
    valve
      ? html`
          <b>${valve.name}</b>
          at ${place(valve.km)}
        `
      : `None before the ${end}`;
  const facts = html`
    <dl>
      ${fact("90 % sure", `${place(low)} to ${chainage(high)}`)}
      ${
        valves
          ? fact(
              "Valve upstream",
              named(
                valves.findLast((valve) => valve.km < low),
                "inlet",
              ),
            )
          : nothing
      }
      ${
        valves
          ? fact(
              "Valve downstream",
              named(
                valves.find((valve) => valve.km > high),
                "outlet",
              ),
            )
          : nothing
      }
      ${latitude == null ? nothing : fact("Position", `${latitude.toFixed(4)}, ${longitude.toFixed(4)}`)}
    </dl>
  `;
  return card("Where?", place(km), facts);
}

function howBig(alarm, line) {
  const { rate_m3h: rate, volume_m3: volume, hole_mm: hole, onset_at: onset, ended_at: ended } = alarm;
  const lasted = onset && duration(seconds(ended ?? line?.time ?? now()) - seconds(onset));
  const facts = html`
    <dl>
      ${rate != null && line ? fact("Of nominal flow", `${figure((100 * rate) / line.nominal_flow_m3h, 2)} %`) : nothing}
      ${fact(
        ended ? "Lost" : "Lost so far",
        html`
          <b>${amount("volume", volume, 2)}</b>
          ${onset ? ` in ${lasted}` : ""}
        `,
      )}
      ${onset ? fact("Began", when(onset)) : nothing}
      ${hole == null ? nothing : fact("Hole", `about ${holeSize(hole)} across`)}
    </dl>
  `;
  return card("How big?", rate == null ? "Not known" : amount("flow", rate), facts);
}
