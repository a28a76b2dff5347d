// Asks the host that served the page. The token travels only in a header.

import { percentEncoded } from "./bytes.js";

// A host gives up on the cluster after 10 s, and then says why.
const timeoutMs = 15_000;

// Refusal is an answer that is an error. Any other error means that there was no answer.
export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

// exact keeps the digits of a whole number that a double would round.
const exact = (_, value, context) => (Number.isInteger(value) && !Number.isSafeInteger(value) ? (context?.source ?? value) : value);

export class Api {
  #headers;
  #onRejected;

  // onRejected is called whenever the host does not take the token.
  constructor(token, onRejected = () => {}) {
    this.#headers = token ? { Authorization: `Bearer ${token}` } : {};
    this.#onRejected = onRejected;
  }

  rights = () => this.#get("rights");
  status = () => this.#get("status", exact);
  partitions = () => this.#get("partitions");
  balance = () => this.#get("balance");
  decisions = (limit) => this.#get(`decisions?limit=${limit}`);

  // scan is the only way that the console reads records. In the path of /v1/kv a browser
  // would resolve the key "..", however it is encoded, but it leaves a query alone.
  scan(schema, { prefix = "", start = "", end = "" }, limit, cursor) {
    const query = Object.entries({ prefix, start, end, cursor }).map(([name, bytes]) => `&${name}=${percentEncoded(bytes)}`);
    return this.#get(`scan/${encodeURIComponent(schema)}?limit=${limit}${query.join("")}`);
  }

  async #get(route, reviver) {
    let response, text;
    try {
      response = await fetch(`v1/${route}`, { headers: this.#headers, cache: "no-store", redirect: "error", signal: AbortSignal.timeout(timeoutMs) });
      text = await response.text();
    } catch {
      throw new Error(`${location.host} does not answer`);
    }
    if (response.ok) return JSON.parse(text, reviver);
    if (response.status === 401) this.#onRejected();
    throw new Refusal(response.status, explanation(text) ?? `${location.host} answers with status ${response.status}`);
  }
}

// A proxy's errors are not in the host's form.
function explanation(text) {
  try {
    return JSON.parse(text).error.message;
  } catch {
    return undefined;
  }
}
