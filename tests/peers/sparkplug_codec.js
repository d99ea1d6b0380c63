// Takes a JSON list on standard input, and encodes each payload in it to base64, or decodes each string.
const codec = require("sparkplug-payload").get("spBv1.0");

const convert = (item) =>
  typeof item === "string"
    ? codec.decodePayload(Buffer.from(item, "base64"))
    : Buffer.from(codec.encodePayload(item)).toString("base64");

console.log(JSON.stringify(JSON.parse(require("node:fs").readFileSync(0, "utf8")).map(convert)));
