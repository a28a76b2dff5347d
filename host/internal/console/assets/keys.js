// The key browser: a page of a schema's records, of which one is selected. It only reads.

import { field } from "./bytes.js";
import { byId, element, fill, markStale, say } from "./dom.js";
import { clock, plural, size } from "./format.js";
import { keyElement, parseKey } from "./notation.js";
import { recordNodes } from "./record.js";

const pageRecords = 50;
const maxPagesBack = 1000;
const listedKeyBytes = 200;
const steps = new Map(Object.entries({ ArrowUp: -1, ArrowDown: 1, PageUp: -10, PageDown: 10, Home: -Infinity, End: Infinity }));

export class KeyBrowser {
  #api;
  #schema;
  // #page is {range, cursors, next, records}. Its cursors lead up to it, and the last is its own.
  #page = null;
  #selected = 0;
  // #asked numbers the requests, so that a slow answer cannot replace a later one.
  #asked = 0;

  constructor(api) {
    this.#api = api;
    this.#show(null);
    byId("search").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#load({ prefix: parseKey(byId("prefix").value) }, [""]);
    });
    byId("next").addEventListener("click", () => {
      if (this.#page?.next) this.#load(this.#page.range, [...this.#page.cursors, this.#page.next].slice(-maxPagesBack));
    });
    byId("previous").addEventListener("click", () => {
      if (this.#page?.cursors.length > 1) this.#load(this.#page.range, this.#page.cursors.slice(0, -1));
    });
    const list = byId("key-list");
    list.addEventListener("click", (event) => {
      const row = event.target.closest("li");
      if (row) this.#select([...list.children].indexOf(row));
    });
    list.addEventListener("keydown", (event) => {
      if (!steps.has(event.key)) return;
      event.preventDefault();
      this.#select(this.#selected + steps.get(event.key));
      list.children[this.#selected].scrollIntoView({ block: "nearest" });
    });
  }

  // open lists a schema from its start. It takes undefined for no schema.
  open(schema) {
    this.#schema = schema;
    byId("prefix").value = "";
    this.#show(null);
    this.#load({}, [""]);
  }

  // browse lists a range, and takes the reader there.
  async browse(range) {
    byId("prefix").value = "";
    await this.#load(range, [""]);
    byId("keys").scrollIntoView({ block: "nearest" });
    byId(this.#page?.records.length > 0 ? "key-list" : "prefix").focus();
  }

  async #load(range, cursors) {
    const asked = ++this.#asked;
    if (this.#schema === undefined) return;
    try {
      const { records, cursor } = await this.#api.scan(this.#schema, range, pageRecords, cursors.at(-1));
      if (asked === this.#asked) this.#show({ range, cursors, next: cursor, records });
    } catch (problem) {
      if (asked === this.#asked) markStale(byId("keys"), problem);
    }
  }

  #show(page) {
    this.#page = page;
    const records = page?.records ?? [];
    markStale(byId("keys"), null);
    say(byId("keys-title"), this.#schema ? `Keys of ${this.#schema}` : "Keys");
    byId("keys").hidden = this.#schema === undefined;
    byId("next").ariaDisabled = !page?.next;
    byId("previous").ariaDisabled = !(page?.cursors.length > 1);
    byId("list-and-record").hidden = records.length === 0;
    fill(byId("listed"), page ? [plural(records.length, "key"), ...describe(page.range), `, read at ${clock(Date.now())}.`, page.next ? " More follow." : ""] : []);
    byId("key-list").replaceChildren(...records.map(row));
    byId("key-list").scrollTop = 0;
    if (records.length > 0) this.#select(0);
  }

  #select(index) {
    const list = byId("key-list");
    this.#selected = Math.max(0, Math.min(index, list.children.length - 1));
    [...list.children].forEach((item, i) => (item.ariaSelected = i === this.#selected));
    list.setAttribute("aria-activedescendant", list.children[this.#selected].id);
    byId("record").replaceChildren(...recordNodes(this.#page.records[this.#selected]));
  }
}

function describe({ prefix, start, end }) {
  if (prefix) return [" with the prefix ", keyElement(prefix, "", listedKeyBytes)];
  if (start || end) return [" from ", keyElement(start, "the start", listedKeyBytes), " up to ", keyElement(end, "the end", listedKeyBytes)];
  return [];
}

function row(record, index) {
  const item = element("li", "", keyElement(field(record, "key"), "the empty key", listedKeyBytes), element("span", "muted", size(field(record, "value").length)));
  return Object.assign(item, { id: `key-${index}`, role: "option" });
}
