// node tahu.js encode|decode: a JSON list on standard input, and one on standard output.
const codec = require("sparkplug-payload").get("spBv1.0");

const isLong = (value) => value !== null && typeof value === "object" && "high" in value;
const jobs = {
  encode: (payload) => Buffer.from(codec.encodePayload(payload)).toString("hex"),
  decode: (hex) => codec.decodePayload(Buffer.from(hex, "hex")),
};
const input = JSON.parse(require("fs").readFileSync(0, "utf8"));
const output = input.map(jobs[process.argv[2]]);
console.log(JSON.stringify(output, (_, value) => (isLong(value) ? value.toNumber() : value)));
