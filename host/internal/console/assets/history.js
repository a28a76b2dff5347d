// What this page has seen of one schema: samples of its partitions, and the changes between them.

import { field } from "./bytes.js";

const keptMs = 5 * 60_000;
const maxSamples = 150;
const maxChanges = 500;
// A sample stands for the time since the one before, unless that is longer than this.
const gapMs = 20_000;
const firstSampleMs = 2000;

// indexOf returns which partition holds a key, given their first keys in order.
export function indexOf(starts, key) {
  let low = 0;
  for (let high = starts.length; high - low > 1; ) {
    const middle = (low + high) >> 1;
    if (starts[middle] <= key) low = middle;
    else high = middle;
  }
  return low;
}

export class History {
  // The partitions as they are now, in order of key.
  partitions = [];
  // A sample is {from, to, starts, load, size}, the oldest first. In load and size, NaN is no leader.
  samples = [];
  // A change is {time, kind, key}. A move also has lost and gained, and a new leader has leader.
  changes = [];

  get starts() {
    return this.samples.at(-1).starts;
  }

  add(answered, now) {
    const before = new Map(this.partitions.map((p) => [p.start, p]));
    const partitions = answered.map((p) => {
      const start = field(p, "start");
      // Samples share the strings of their keys, and the whole list while it stays the same.
      return { start: before.get(start)?.start ?? start, hosts: p.hosts, leader: p.leader, load: p.ops_per_second, size: p.bytes };
    });
    const last = this.samples.at(-1);
    const same = last?.starts.length === partitions.length && partitions.every((p) => before.has(p.start));
    const measured = (name) => Float32Array.from(partitions, (p) => (p.leader ? p[name] : NaN));
    const sample = {
      from: last && now - last.to <= gapMs ? last.to : now - firstSampleMs,
      to: now,
      starts: same ? last.starts : partitions.map((p) => p.start),
      load: measured("load"),
      size: measured("size"),
    };
    if (last) this.#note([...differences(this.partitions, last.starts, partitions, sample.from)].slice(-maxChanges));
    this.samples = [...this.samples.filter((old) => now - old.to < keptMs), sample].slice(-maxSamples);
    this.partitions = partitions;
  }

  // A move adds a replica and then drops one. If a sample falls between, it is still one change.
  #note(changes) {
    for (const change of changes) {
      const ending = change.kind === "move" && change.gained.length === 0;
      const begun = ending && this.changes.findLast((earlier) => earlier.kind === "move" && earlier.key === change.key);
      const open = begun && begun.lost.length === 0 && change.time - begun.time < keptMs;
      if (open && !change.lost.some((host) => begun.gained.includes(host))) begun.lost = change.lost;
      else this.changes.push(change);
    }
    this.changes = this.changes.slice(-maxChanges);
  }
}

function* differences(before, startsBefore, after, time) {
  const starts = new Set(after.map((p) => p.start));
  for (const key of startsBefore) {
    if (!starts.has(key)) yield { time, kind: "merge", key };
  }
  for (const p of after) {
    const key = p.start;
    const was = before[indexOf(startsBefore, key)];
    const lost = was.hosts.filter((host) => !p.hosts.includes(host));
    const gained = p.hosts.filter((host) => !was.hosts.includes(host));
    if (was.start !== key) yield { time, kind: "split", key };
    if (lost.length + gained.length > 0) yield { time, kind: "move", key, lost, gained };
    else if (was.start === key && p.leader && p.leader !== was.leader) yield { time, kind: "leader", key, leader: p.leader };
  }
}
