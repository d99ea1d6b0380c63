// What the API's terms are called on screen, and how much each matters.

export const KINDS = {
  leak: { name: "Leak", priority: 1 },
  tap: { name: "Tap", priority: 1 },
  coverage: { name: "Detection lost", priority: 2 },
  hydraulic: { name: "Hydraulic upset", priority: 2 },
  instrument: { name: "Instrument fault", priority: 3 },
};

export const STATES = {
  unacknowledged: "Unacknowledged",
  acknowledged: "Acknowledged",
  shelved: "Shelved",
  out_of_service: "Out of service",
  returned: "Ended, unacknowledged",
  latched: "Ended, needs a verdict",
  cleared: "Cleared",
  closed: "Closed",
};

export const VERDICTS = { confirmed: "Confirmed", test: "Test", false: "False alarm" };

export const isLoss = (alarm) => alarm.kind === "leak" || alarm.kind === "tap";
export const nameOf = (alarm) => (alarm.rupture ? "Rupture" : KINDS[alarm.kind].name);
export const needsAnswer = (alarm) => alarm.state === "unacknowledged" || alarm.state === "returned";

export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const termInWords = (term) => capitalised(term.replaceAll("_", " "));
export const methodName = (name) => (name === "rupture" ? "Rupture test" : capitalised(name));
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
