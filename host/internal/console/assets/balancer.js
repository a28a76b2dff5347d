// How even the cluster is, and what it has decided and why.

import { byId, element, fill } from "./dom.js";
import { clock } from "./format.js";

export const decisionsShown = 100;

const tones = { running: "move", done: "muted", abandoned: "warning" };

export function showBalancer(balance, decisions) {
  fill(byId("balance"), [
    element("span", `state ${balance.paused ? "warning" : "good"}`, balance.paused ? "paused" : "on"),
    ` · fullest host ${balance.disk_imbalance.toFixed(2)} × the mean, busiest ${balance.load_imbalance.toFixed(2)} ×`,
  ]);
  // A plan may run for so long that it is no longer among the last decisions.
  const listed = new Set(decisions.map((decision) => decision.id));
  const older = balance.running.filter((decision) => !listed.has(decision.id)).slice(0, decisionsShown);
  const rows = [...older, ...decisions].reverse().map(row);
  fill(byId("decisions"), rows.length > 0 ? rows : [note("Nothing has been decided yet.")]);
}

export function refuseBalancer() {
  fill(byId("decisions"), [note("Only an admin's token may see the balancer and its decisions.")]);
}

const note = (text) => element("li", "alone muted", text);

const row = (decision) =>
  element("li", "",
    element("span", "muted", clock(decision.time)),
    element("span", "action", decision.action),
    element("span", tones[decision.state], decision.state),
    element("span", "reason", decision.reason));
