// The keyspace section: keeps a history of each schema, and steers the heat map.

import { hottest } from "./bands.js";
import { byId, fill, say } from "./dom.js";
import { count, plural, rate, size } from "./format.js";
import { HeatMap } from "./heatmap.js";
import { History } from "./history.js";
import { parseKey } from "./notation.js";
import { announcePartition, showChanges, showPartition } from "./partition.js";
import { onThemeChange } from "./theme.js";
import { Viewport } from "./viewport.js";

export class Keyspace {
  #map = new HeatMap(byId("map"));
  #keys;
  #hosts = [];
  // #schemas has a history and a viewport for each name, and #schema is the name shown.
  #schemas = new Map();
  #schema;
  #drawing = 0;

  constructor(rights, keyBrowser) {
    this.#keys = keyBrowser;
    say(byId("no-schema"), rights.admin ? "The cluster has no schema." : "This token may read no schema. One made with --read SCHEMA shows its partitions and keys.");
    onThemeChange(() => this.#redraw());
    new ResizeObserver(() => this.#redraw()).observe(byId("map"));
    byId("schema").addEventListener("change", () => this.#choose(byId("schema").value));
    byId("measure").addEventListener("change", () => this.#redraw());
    this.#listen();
  }

  showHosts(hosts) {
    const roster = (list) => list.map((host) => `${host.id} ${host.state}`).join();
    if (roster(hosts) !== roster(this.#hosts)) this.#redraw();
    this.#hosts = hosts;
  }

  showPartitions(partitions) {
    // Samples must stay in order if the clock is set back.
    const now = Math.max(Date.now(), (this.#shown?.history.samples.at(-1).to ?? 0) + 1);
    const known = this.#schemas;
    this.#schemas = new Map();
    for (const [name, own] of Map.groupBy(partitions, (p) => p.schema)) {
      const history = known.get(name)?.history ?? new History();
      history.add(own, now);
      this.#schemas.set(name, known.get(name) ?? { history, viewport: new Viewport(history) });
    }
    const names = [...this.#schemas.keys()];
    fill(byId("schema"), names.map((name) => new Option(name, name)));
    const total = (name) => this.#schemas.get(name).viewport.total;
    if (!this.#shown) this.#choose(names.toSorted((a, b) => total(b) - total(a))[0]);
    if (byId("schema").value !== this.#schema) byId("schema").value = this.#schema;
    this.#render();
  }

  get #shown() {
    return this.#schemas.get(this.#schema);
  }

  #choose(schema) {
    if (schema !== this.#schema) this.#keys.open(schema);
    this.#schema = schema;
    byId("no-schema").hidden = schema !== undefined;
    for (const part of [byId("map-and-detail"), byId("keyspace").querySelector(".controls")]) part.hidden = schema === undefined;
    this.#render();
  }

  #listen() {
    const values = (history) => history.samples.at(-1)[byId("measure").value];
    const page = (viewport) => Math.ceil(viewport.count / 10);
    const zoomIn = (viewport) => viewport.zoomIn();
    const zoomOut = (viewport) => viewport.zoomOut();
    const findHottest = (viewport, history) => viewport.select(hottest(values(history), 0, viewport.total));
    const browse = ({ selected }, { starts }) => this.#keys.browse({ start: starts[selected], end: starts[selected + 1] ?? "" });
    const byKey = new Map(Object.entries({
      ArrowUp: (viewport) => viewport.select(viewport.selected - 1),
      ArrowDown: (viewport) => viewport.select(viewport.selected + 1),
      PageUp: (viewport) => viewport.select(viewport.selected - page(viewport)),
      PageDown: (viewport) => viewport.select(viewport.selected + page(viewport)),
      Home: (viewport) => viewport.select(0),
      End: (viewport) => viewport.select(Infinity),
      "+": zoomIn, "=": zoomIn, "-": zoomOut, h: findHottest, H: findHottest, Enter: browse,
    }));

    for (const [id, action] of [["zoom-in", zoomIn], ["zoom-out", zoomOut], ["hottest", findHottest], ["browse", browse]]) {
      byId(id).addEventListener("click", () => this.#steer(action));
    }
    byId("map").addEventListener("keydown", (event) => {
      if (!byKey.has(event.key) || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      this.#steer(byKey.get(event.key));
    });
    byId("map").addEventListener("click", (event) => {
      const band = this.#map.bandAt(event.offsetY);
      if (band) this.#steer((viewport, history) => viewport.select(hottest(values(history), band.first, band.end)));
    });
    byId("locate").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#steer((viewport) => viewport.selectKey(parseKey(byId("locate-key").value)));
    });
  }

  #steer(action) {
    if (!this.#shown) return;
    action(this.#shown.viewport, this.#shown.history);
    this.#render();
    announcePartition();
  }

  #render() {
    if (!this.#shown) return;
    const { history, viewport } = this.#shown;
    const { first, count: shown, total } = viewport;
    say(byId("shown"), shown === total ? plural(total, "partition") : `${count(first + 1)} to ${count(first + shown)} of ${plural(total, "partition")}`);
    showPartition(history, viewport.selected);
    showChanges(history);
    this.#redraw();
  }

  // #redraw draws at most once a frame, however fast keys repeat.
  #redraw() {
    this.#drawing ||= requestAnimationFrame(() => {
      this.#drawing = 0;
      if (!this.#shown) return;
      const measure = byId("measure").value;
      const scale = this.#map.draw(this.#shown.history, this.#shown.viewport, this.#hosts, measure);
      say(byId("scale"), measure === "load" ? rate(scale) : size(scale));
    });
  }
}
