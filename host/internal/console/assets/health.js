// The cluster's health in a word, and the figures behind it.

import { Refusal } from "./api.js";
import { byId, element, facts, fill, say } from "./dom.js";
import { clock, count, plural, size } from "./format.js";
import { answers } from "./hosts.js";
import { hiddenTab } from "./poll.js";
import { upgradeNotes } from "./upgrade.js";

let lastAnswered = null;

export function showHealth(status) {
  lastAnswered = Date.now();
  const silent = status.hosts.filter((host) => !answers(host)).length;
  const full = status.hosts.filter((host) => host.state === "full").length;
  const troubles = [
    status.unavailable > 0 && `${plural(status.unavailable, "partition")} cannot serve.`,
    status.under_replicated > 0 && `${plural(status.under_replicated, "partition")} with too few replicas.`,
    silent > 0 && `${plural(silent, "host")} not answering.`,
    full > 0 && `${plural(full, "host")} full.`,
    !status.healthy && status.unavailable + status.under_replicated === 0 && "A schema is being made or dropped.",
    ...upgradeNotes(status),
  ].filter(Boolean);
  const detail = troubles.join(" ") || `Cluster ${status.cluster}, as of ${clock(lastAnswered)}`;
  if (status.unavailable > 0) showVerdict("Unavailable", "bad", detail);
  else if (!status.healthy) showVerdict("Degraded", "warning", detail);
  else showVerdict("Healthy", troubles.length > 0 ? "warning" : "good", detail);

  byId("health").classList.remove("stale");
  fill(byId("figures"), [
    figure("Hosts up", `${count(status.hosts.length - silent)} of ${count(status.hosts.length)}`, silent > 0 && "warning"),
    figure("Partitions", count(status.partitions)),
    figure("Under-replicated", count(status.under_replicated), status.under_replicated > 0 && "warning"),
    figure("Unavailable", count(status.unavailable), status.unavailable > 0 && "bad"),
    figure("Plans", count(status.pending_plans)),
    figure("Stored", size(status.hosts.reduce((sum, host) => sum + Number(host.bytes), 0))),
    figure("Level", count(status.level), upgradeNotes(status).length > 0 && "warning"),
    figure("Table", `v${status.lut_version}`),
  ]);
}

export function showUnknownHealth(problem) {
  const since = lastAnswered ? ` What is greyed is from ${clock(lastAnswered)}.` : "";
  if (problem === hiddenTab) showVerdict("Not watching", "muted", `Nothing is asked while this tab is hidden.${since}`);
  else showVerdict(problem instanceof Refusal ? "Health unknown" : "No answer", "bad", `Trying again: ${problem.message}.${since}`);
  byId("health").classList.add("stale");
}

function showVerdict(word, tone, detail) {
  document.title = `${word} · Caracal`;
  byId("verdict").className = `state ${tone}`;
  say(byId("verdict"), word);
  say(byId("verdict-detail"), detail);
}

const figure = (name, value, tone) => element("div", tone, ...facts([[name, value]]));
