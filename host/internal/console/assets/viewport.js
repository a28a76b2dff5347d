// Which partitions the heat map shows, and which one is selected. Both are kept as keys,
// so that they stay in place when partitions before them split or merge.

import { indexOf } from "./history.js";

const fewestShown = 8;
const zoomFactor = 4;

const clamp = (n, least, most) => Math.max(least, Math.min(n, most));

export class Viewport {
  #history;
  #selectedKey = "";
  #firstKey = "";
  #wanted = Infinity;

  constructor(history) {
    this.#history = history;
  }

  get total() {
    return this.#history.starts.length;
  }

  get count() {
    return Math.min(this.#wanted, this.total);
  }

  get selected() {
    return indexOf(this.#history.starts, this.#selectedKey);
  }

  // first is as near to where it was left as keeps the selection in sight.
  get first() {
    const left = clamp(indexOf(this.#history.starts, this.#firstKey), this.selected - this.count + 1, this.selected);
    return clamp(left, 0, this.total - this.count);
  }

  select(index) {
    this.selectKey(this.#history.starts[clamp(index, 0, this.total - 1)]);
  }

  selectKey(key) {
    this.#selectedKey = key;
    this.#firstKey = this.#history.starts[this.first];
  }

  zoomIn() {
    this.#centre(Math.max(fewestShown, Math.ceil(this.count / zoomFactor)));
  }

  zoomOut() {
    this.#centre(this.count * zoomFactor);
  }

  #centre(count) {
    this.#wanted = count < this.total ? count : Infinity;
    this.#firstKey = this.#history.starts[Math.max(0, this.selected - (this.count >> 1))];
  }
}
