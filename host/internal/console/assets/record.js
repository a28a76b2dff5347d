// Shows one record: text as text, and other values in hex.

import { field, hex } from "./bytes.js";
import { element, facts } from "./dom.js";
import { plural, size } from "./format.js";
import { keyElement, valueNodes } from "./notation.js";

const shownTextBytes = 16 << 10;
const shownBinaryBytes = 4 << 10;
const shownSiblings = 20;

export function recordNodes(record) {
  const siblings = record.siblings ?? [];
  const rows = [
    ["Key", keyElement(field(record, "key"))],
    ["Version", record.version],
    record.expires && ["Expires", record.expires],
    siblings.length > 0 && ["Siblings", `${plural(siblings.length, "more value")}, written concurrently`],
  ];
  return [element("dl", "facts", ...facts(rows.filter(Boolean))), ...[record, ...siblings.slice(0, shownSiblings)].flatMap(value)];
}

function value(holder) {
  const bytes = field(holder, "value");
  if (bytes === "") return [element("p", "muted", "The value is empty.")];
  const binary = "value_base64" in holder;
  const shown = bytes.slice(0, binary ? shownBinaryBytes : shownTextBytes);
  const cut = shown.length < bytes.length ? `, of which this is the first ${size(shown.length)}. caracal get prints all` : "";
  return [
    element("p", "muted", `${plural(bytes.length, "byte")}${binary ? " in hex" : ""}${cut}`),
    element("pre", "", ...(binary ? [hexLines(shown)] : valueNodes(shown))),
  ];
}

const hexLines = (bytes) => bytes.match(/[^]{1,16}/g).map((line) => [...line].map(hex).join(" ")).join("\n");
