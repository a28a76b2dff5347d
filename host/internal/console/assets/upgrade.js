// What the status says of builds and levels.

import { plural } from "./format.js";

// builds returns the names of the builds that the hosts run, each with how many hosts run it.
export function builds(hosts) {
  const counts = new Map();
  for (const { build } of hosts) {
    if (build) counts.set(build, (counts.get(build) ?? 0) + 1);
  }
  return counts;
}

// upgradeNotes returns a sentence for mixed builds, and one for an upgrade that is not finished.
export function upgradeNotes(status) {
  const notes = [];
  const counts = builds(status.hosts);
  if (counts.size > 1) {
    const listed = [...counts].map(([build, hosts]) => `${build} on ${plural(hosts, "host")}`);
    notes.push(`Mixed builds: ${listed.join(", ")}.`);
  }
  const canRise = (host) => host.highest_level > status.level;
  if (status.hosts.every(canRise)) notes.push("The upgrade is unfinished: run caracal upgrade finish.");
  else if (status.hosts.some(canRise)) notes.push("The upgrade is unfinished: start every host on the new build.");
  return notes;
}
