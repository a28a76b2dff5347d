// Draws the heat map: keys run down, time runs right, and beside the present is a column for
// each host. The work is bounded by the canvas and the samples, with no element per partition.

import { cut, peak, spans } from "./bands.js";
import { clock } from "./format.js";
import { indexOf } from "./history.js";
import { keyText } from "./notation.js";

const headPx = 20;
const thinnestBandPx = 3;
const labelPx = 14;
const hostPx = 24;
const heatSteps = 7;
// An idle cluster is not drawn as hot just because something is its hottest.
const leastScale = { load: 10, size: 1024 };
const colorNames = ["card", "well", "text", "muted", "accent", "leader", "replica", "leaderless", "bad"];
const marks = {
  split: [[0, -6], [5, 0], [0, 6], [-5, 0]],
  merge: [[-4, -4], [4, -4], [4, 4], [-4, 4]],
  move: [[-4, -6], [7, 0], [-4, 6]],
};

export class HeatMap {
  #canvas;
  #pen;
  // These belong to the last drawing.
  #colors;
  #bands = [];
  #plot;

  constructor(canvas) {
    this.#canvas = canvas;
    this.#pen = canvas.getContext("2d");
  }

  // draw returns the value that has the hottest colour.
  draw(history, viewport, hosts, measure) {
    const { clientWidth: width, clientHeight: height } = this.#canvas;
    this.#canvas.width = width * devicePixelRatio;
    this.#canvas.height = height * devicePixelRatio;
    this.#pen.scale(devicePixelRatio, devicePixelRatio);
    this.#pen.font = getComputedStyle(this.#canvas).font;
    this.#pen.textBaseline = "middle";
    this.#colors = this.#readColors();
    this.#bands = cut(viewport, Math.floor((height - headPx) / thinnestBandPx));

    const hostsWidth = Math.floor(Math.min(hosts.length * hostPx, width / 4));
    const left = Math.round(Math.min(150, width / 4));
    const [from, to] = [history.samples[0].from, history.samples.at(-1).to];
    this.#plot = { left, right: width - hostsWidth - 10, width, bandPx: (height - headPx - 2) / this.#bands.length, from, to };

    const scale = this.#drawHeat(history, measure);
    this.#drawPlacement(history.partitions, hosts, width - hostsWidth);
    this.#drawLabels(history.starts);
    this.#drawSelection(viewport.selected);
    this.#drawChanges(history);
    return scale;
  }

  // bandAt returns the band at a distance from the canvas's top, if there is one.
  bandAt(y) {
    return this.#plot && this.#bands[Math.floor((y - headPx) / this.#plot.bandPx)];
  }

  // A canvas does not resolve light-dark(), so each colour passes through the element's own.
  #readColors() {
    const read = (name) => {
      this.#canvas.style.color = `var(--${name})`;
      return getComputedStyle(this.#canvas).color;
    };
    const heat = Array.from({ length: heatSteps + 1 }, (_, step) => read(`heat-${step}`));
    return { heat, ...Object.fromEntries(colorNames.map((name) => [name, read(name)])) };
  }

  #x(time) {
    const { left, right, from, to } = this.#plot;
    return Math.round(left + ((right - left) * (time - from)) / (to - from));
  }

  #y(band) {
    return Math.round(headPx + band * this.#plot.bandPx);
  }

  #bandOf(index) {
    return this.#bands.findIndex((band) => band.first <= index && index < band.end);
  }

  // #cell fills part of a band, less a line at the top if it is to be set apart and has room.
  #cell(color, band, left, right, apart) {
    const top = this.#y(band) + (apart && this.#plot.bandPx >= 6 ? 1 : 0);
    this.#pen.fillStyle = color;
    this.#pen.fillRect(left, top, right - left, this.#y(band + 1) - top);
  }

  #text(color, align, text, x, y) {
    this.#pen.fillStyle = color;
    this.#pen.textAlign = align;
    this.#pen.fillText(text, x, y);
  }

  #drawHeat({ samples, starts }, measure) {
    const layouts = new Map();
    const columns = samples.map((sample) => {
      if (!layouts.has(sample.starts)) layouts.set(sample.starts, spans(this.#bands, starts, sample.starts));
      const layout = layouts.get(sample.starts);
      return { sample, layout, values: layout.map((span) => peak(sample[measure], span)) };
    });
    const scale = columns.flatMap((column) => column.values).reduce((most, value) => (value > most ? value : most), leastScale[measure]);
    for (const { sample, layout, values } of columns) {
      const [left, right] = [this.#x(sample.from), this.#x(sample.to)];
      values.forEach((value, band) => {
        // The root spreads the colours over a load that is mostly far below its peak.
        const color = Number.isNaN(value) ? this.#colors.leaderless : this.#colors.heat[Math.ceil(heatSteps * Math.sqrt(value / scale))];
        // A boundary is drawn only for the time that it has existed, so a split looks like a fork.
        this.#cell(color, band, left, right, sample.starts[layout[band][0]] === starts[this.#bands[band].first]);
      });
    }
    return scale;
  }

  // Where a band has many partitions, a host's colour is as strong as its share of them.
  #drawPlacement(partitions, hosts, left) {
    const columnPx = (this.#plot.width - left) / hosts.length;
    const columns = new Map(hosts.map((host, column) => [host.id, left + column * columnPx]));
    const cellPx = columnPx >= 6 ? columnPx - 2 : Math.max(columnPx, 1);
    this.#bands.forEach(({ first, end }, band) => {
      const members = partitions.slice(first, end);
      this.#cell(this.#colors.well, band, left, this.#plot.width - 2, true);
      for (const [color, ids] of [[this.#colors.replica, members.flatMap((p) => p.hosts)], [this.#colors.leader, members.map((p) => p.leader)]]) {
        for (const [id, held] of Map.groupBy(ids, (id) => id)) {
          this.#pen.globalAlpha = Math.max(held.length / members.length, 0.15);
          if (columns.has(id)) this.#cell(color, band, columns.get(id), columns.get(id) + cellPx, true);
        }
      }
      this.#pen.globalAlpha = 1;
    });
    if (hosts.every((host) => this.#pen.measureText(host.id).width + 3 <= columnPx)) {
      for (const host of hosts) this.#text(this.#colors[host.state === "up" ? "muted" : "bad"], "center", host.id, columns.get(host.id) + cellPx / 2, headPx / 2);
    } else {
      this.#text(this.#colors.muted, "center", `${hosts.length} hosts`, (left + this.#plot.width) / 2, headPx / 2);
    }
  }

  #drawLabels(starts) {
    const { left, right, bandPx, from, to } = this.#plot;
    const muted = this.#colors.muted;
    this.#text(muted, "right", "first key", left - 8, headPx / 2);
    this.#text(muted, "left", clock(from), left, headPx / 2);
    if (right - left > 300) {
      this.#text(muted, "center", clock((from + to) / 2), (left + right) / 2, headPx / 2);
      this.#text(muted, "right", `${clock(to)} │ host`, right + 6, headPx / 2);
    } else if (right - left > 130) {
      this.#text(muted, "right", clock(to), right, headPx / 2);
    }
    const letters = Math.floor((left - 12) / this.#pen.measureText("0").width);
    const step = Math.ceil(labelPx / bandPx);
    for (let band = 0; band + step <= this.#bands.length; band += step) {
      const key = starts[this.#bands[band].first];
      this.#text(key ? this.#colors.text : muted, "right", key ? shorten(key, letters) : "start", left - 8, this.#y(band) + Math.max(bandPx, labelPx - 4) / 2);
    }
  }

  #drawSelection(selected) {
    const band = this.#bandOf(selected);
    this.#pen.strokeStyle = this.#colors.accent;
    this.#pen.lineWidth = 2;
    // The frame lies outside the band, which may be thinner than it.
    this.#pen.strokeRect(this.#plot.left - 1, this.#y(band) - 1, this.#plot.width - this.#plot.left, this.#y(band + 1) - this.#y(band) + 2);
  }

  #drawChanges({ changes, starts }) {
    const pen = this.#pen;
    pen.strokeStyle = this.#colors.card;
    pen.lineJoin = "round";
    for (const { time, kind, key } of changes) {
      const band = this.#bandOf(indexOf(starts, key));
      if (!marks[kind] || band < 0 || time < this.#plot.from) continue;
      const y = kind === "split" ? this.#y(band) : (this.#y(band) + this.#y(band + 1)) / 2;
      pen.beginPath();
      for (const [dx, dy] of marks[kind]) pen.lineTo(this.#x(time) + dx, y + dy);
      pen.closePath();
      pen.fillStyle = kind === "move" ? this.#colors.accent : this.#colors.text;
      pen.stroke();
      pen.fill();
    }
  }
}

// shorten keeps both ends of a key, as neighbours tend to share the beginning.
function shorten(key, letters) {
  const all = [...keyText(key)];
  if (all.length <= letters) return all.join("");
  const head = Math.floor(letters / 3);
  return `${all.slice(0, head).join("")}…${all.slice(head + 1 - letters).join("")}`;
}
