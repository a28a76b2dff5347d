// The table of hosts. A host's load is the sum over the partitions that it leads.

import { byId, element, fill, say } from "./dom.js";
import { count, rate, size } from "./format.js";
import { builds } from "./upgrade.js";

const tones = { up: "good", down: "bad", dead: "bad", drained: "muted" };

export const answers = (host) => host.state !== "down" && host.state !== "dead";

export class HostTable {
  #hosts = [];
  // #loads is null while no partition is known.
  #loads = null;

  constructor(rights) {
    if (!rights.admin) say(byId("hosts-note"), "Load counts only the schemas that this token may read.");
  }

  showHosts(hosts) {
    // Those that need attention come first, as there may be a thousand.
    this.#hosts = hosts.toSorted((a, b) => (a.state === "up") - (b.state === "up") || a.id - b.id);
    this.#render();
  }

  showLoad(partitions) {
    this.#loads = partitions.length > 0 ? new Map() : null;
    for (const p of partitions) this.#loads.set(p.leader, (this.#loads.get(p.leader) ?? 0) + p.ops_per_second);
    this.#render();
  }

  #render() {
    const columns = [
      this.#column((host) => Number(host.bytes), size),
      this.#loads ? this.#column((host) => this.#loads.get(host.id) ?? 0, rate) : unknown,
      this.#column((host) => host.leaders, (leaders, host) => `${count(leaders)} of ${count(host.vnodes)}`),
    ];
    const mixed = builds(this.#hosts).size > 1;
    const place = (host) => (mixed && host.build ? `${host.address} · ${host.build}` : host.address);
    const row = (host) =>
      element("tr", "",
        element("td", "", element("b", "", `${host.id}`), host.zone && ` ${host.zone}`, element("small", "", place(host))),
        element("td", `state ${tones[host.state] ?? "warning"}`, host.state),
        ...columns.map((cell) => (answers(host) ? cell(host) : unknown())));
    fill(byId("host-rows"), this.#hosts.map(row));
  }

  // column returns what makes its cells, whose bars are relative to the greatest.
  #column(amount, write) {
    const most = this.#hosts.reduce((greatest, host) => Math.max(greatest, amount(host)), 1);
    return (host) => {
      const bar = element("i");
      bar.style.width = `${Math.round((100 * amount(host)) / most)}%`;
      return element("td", "", write(amount(host), host), element("div", "bar", bar));
    };
  }
}

const unknown = () => element("td", "muted", "–");
