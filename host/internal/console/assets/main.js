// Wires the sections to the questions that feed them.

import { decisionsShown, refuseBalancer, showBalancer } from "./balancer.js";
import { byId, markStale } from "./dom.js";
import { showHealth, showUnknownHealth } from "./health.js";
import { HostTable } from "./hosts.js";
import { KeyBrowser } from "./keys.js";
import { Keyspace } from "./keyspace.js";
import { poll } from "./poll.js";
import { signIn } from "./signin.js";
import { offerThemes } from "./theme.js";

offerThemes();
const { api, rights } = await signIn(showUnknownHealth);
byId("cluster").hidden = byId("sections").hidden = false;

const hosts = new HostTable(rights);
const keys = new KeyBrowser(api);
const keyspace = new Keyspace(rights, keys);

poll(
  api.status,
  (status) => {
    showHealth(status);
    hosts.showHosts(status.hosts);
    keyspace.showHosts(status.hosts);
    markStale(byId("hosts"), null);
  },
  (problem) => {
    showUnknownHealth(problem);
    markStale(byId("hosts"), problem);
  },
);

poll(
  api.partitions,
  (partitions) => {
    keyspace.showPartitions(partitions);
    hosts.showLoad(partitions);
    markStale(byId("keyspace"), null);
  },
  (problem) => {
    hosts.showLoad([]);
    markStale(byId("keyspace"), problem);
  },
);

if (rights.admin) {
  poll(
    async () => ({ balance: await api.balance(), decisions: await api.decisions(decisionsShown) }),
    ({ balance, decisions }) => {
      showBalancer(balance, decisions);
      markStale(byId("balancer"), null);
    },
    (problem) => markStale(byId("balancer"), problem),
  );
} else {
  refuseBalancer();
}
