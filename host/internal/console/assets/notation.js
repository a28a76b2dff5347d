// Shows bytes so that they can be told apart and typed again: UTF-8 as it is, \\ for a
// backslash, and \xff for any byte that is not UTF-8 or that would be invisible.

import { fromText, hex, toText } from "./bytes.js";
import { element } from "./dom.js";

const invisible = /[\p{C}\p{Z}\p{Default_Ignorable_Code_Point}]/u;
// A run of plain ASCII, or what may be one character of UTF-8, or any one byte.
const piece = /([ -[\]-~]+)|[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[^]/g;

// runs cuts bytes into text and escapes. Characters in kept are never escaped.
function runs(bytes, kept = "") {
  const all = [];
  for (const [part, plain] of bytes.matchAll(piece)) {
    let text = plain ?? toText(part);
    const escaped = !plain && !kept.includes(part) && (text === null || text === "\\" || invisible.test(text));
    if (escaped) text = part === "\\" ? "\\\\" : part.replace(/[^]/g, (byte) => `\\x${hex(byte)}`);
    if (all.at(-1)?.escaped === escaped) all.at(-1).text += text;
    else all.push({ text, escaped });
  }
  return all;
}

const nodes = (all) => all.map((run) => (run.escaped ? element("span", "escape", run.text) : run.text));

export const keyText = (key) => runs(key).map((run) => run.text).join("");

// keyElement shows at most so many bytes of a key, and the words in whenEmpty for none.
export function keyElement(key, whenEmpty = "the empty key", most = Infinity) {
  if (key === "") return element("em", "muted", whenEmpty);
  const shown = element("span", "key", ...nodes(runs(key.slice(0, most))));
  if (key.length > most) shown.append(element("span", "muted", "…"));
  return shown;
}

// valueNodes keeps lines, tabs and backslashes, as a value is read and not typed again.
export const valueNodes = (value) => nodes(runs(value, "\n\t\\"));

// parseKey undoes keyText. A backslash that begins no escape stands for itself.
export const parseKey = (typed) =>
  fromText(typed).replace(/\\(?:\\|x([0-9a-fA-F]{2}))/g, (_, digits) => (digits ? String.fromCharCode(parseInt(digits, 16)) : "\\"));
