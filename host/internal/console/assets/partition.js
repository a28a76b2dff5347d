// Says in words what the heat map shows: the selected partition, and the changes.

import { byId, element, facts, fill, say } from "./dom.js";
import { clock, count, hostList, rate, size } from "./format.js";
import { keyElement } from "./notation.js";

const changesShown = 50;
const shortKeyBytes = 60;

export function showPartition({ partitions }, index) {
  const p = partitions[index];
  say(byId("partition-title"), `Partition ${count(index + 1)} of ${count(partitions.length)}`);
  fill(byId("partition"), facts([
    ["From", keyElement(p.start, "the start")],
    ["Up to", keyElement(partitions[index + 1]?.start ?? "", "the end")],
    ["Replicas", hostList(p.hosts)],
    ["Leader", p.leader ? `host ${p.leader}` : element("span", "bad", "none")],
    ["Load", p.leader ? rate(p.load) : "unknown"],
    ["Size", p.leader ? size(p.size) : "unknown"],
  ]));
}

// announcePartition is for screen readers, which should hear of a new selection but not of each refresh.
export function announcePartition() {
  say(byId("announcement"), [byId("partition-title"), ...byId("partition").children].map((part) => part.textContent).join(" "));
}

export function showChanges({ changes }) {
  const rows = changes.slice(-changesShown).reverse().map((change) => element("li", "", element("span", "muted", clock(change.time)), " ", ...describe(change)));
  fill(byId("changes"), rows.length > 0 ? rows : [element("li", "muted", "No split, merge or move yet.")]);
}

function describe({ kind, key, lost, gained, leader }) {
  const where = keyElement(key, "the first partition", shortKeyBytes);
  if (kind === "split") return ["◆ split at ", where];
  if (kind === "merge") return ["■ merged across ", where];
  if (kind === "leader") return [where, ` is led by host ${leader}`];
  const mark = element("span", "move", "▶ ");
  if (lost.length === 0) return [mark, where, ` copied to ${hostList(gained)}`];
  if (gained.length === 0) return [mark, where, ` left ${hostList(lost)}`];
  return [mark, where, ` moved from ${hostList(lost)} to ${hostList(gained)}`];
}
