// Fits any number of partitions into the rows of the heat map. A band is one row: a run of
// today's partitions. It takes the value of its hottest, so that none hides among cold ones.

import { indexOf } from "./history.js";

// cut returns at most so many bands, each from the index first up to, but without, end.
export function cut(viewport, most) {
  const { first, count } = viewport;
  const bands = Math.min(count, most);
  const edge = (band) => first + Math.floor((band * count) / bands);
  return Array.from({ length: bands }, (_, band) => ({ first: edge(band), end: edge(band + 1) }));
}

// spans returns each band's partitions in an earlier layout, as [first, last].
export function spans(bands, starts, earlier) {
  return bands.map(({ first, end }) => {
    let last = earlier.length - 1;
    if (end < starts.length) {
      last = indexOf(earlier, starts[end]);
      if (earlier[last] === starts[end]) last--;
    }
    return [indexOf(earlier, starts[first]), last];
  });
}

// peak is NaN if any of the values is.
export function peak(values, [first, last]) {
  let greatest = 0;
  for (let i = first; i <= last; i++) greatest = Math.max(greatest, values[i]);
  return greatest;
}

// hottest prefers a partition with no leader, as peak does.
export function hottest(values, first, end) {
  let best = first;
  for (let i = first; i < end; i++) {
    if (Number.isNaN(values[i])) return i;
    if (values[i] > values[best]) best = i;
  }
  return best;
}
