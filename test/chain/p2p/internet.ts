// A made-up public network. Its hosts are addresses set aside for documentation, which only its own dialler
// sees: that connects to scripted peers on loopback.
import { dialLoopback } from '../../support/scripted-peer.js';
import { copyOf, scriptedPeer } from './support.js';

export const PORT = 18444;

export const hostIn = (group, member = 1) => `3fff:${(group + 1).toString(16)}::${member}`;
export const spelledOut = (host) => host.replace('::', ':0:0:0:0:0:');

/** One peer for each of `hosts`, each with its own copy of `chain`. The one seed knows `seeded`. */
export async function internetOf(chain, hosts, seeded = hosts) {
  const peers = new Map();
  for (const host of hosts) peers.set(host, await scriptedPeer(copyOf(chain)));
  const [lookups, dials] = [[], []];
  const internet = {
    ...{ peers, lookups, dials, seeded, all: [...peers.values()] },
    discovery: { seeds: ['seed.invalid'], resolve: async (name) => (lookups.push(name), internet.seeded) },
    async dial({ host, port }) {
      dials.push(`${host} ${port}`);
      if (!peers.has(host)) throw new Error('no route to host');
      return dialLoopback(peers.get(host).address);
    },
    /** The hosts that the tower reads from. */
    read: () => hosts.filter((host) => [...peers.get(host).links].some(({ version }) => version?.relays)),
    mine(transactions = []) {
      const block = chain.mine(transactions);
      for (const peer of peers.values()) peer.chain.connect(block);
    },
  };
  return internet;
}

export const groups = (count) => Array.from({ length: count }, (_, group) => hostIn(group));
