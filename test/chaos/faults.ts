// The faults of the soak test. Each `begin` resolves to the function that ends the fault.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { query } from '../support/database.js';
import { waitFor } from '../support/peers/daemon.js';
import { SAFE_DEPTH } from '../support/peers/staged-chains.js';

const linkFault = (name, part, proxy, how) => ({
  name,
  part,
  async begin() {
    proxy[how]();
    return () => proxy.mend();
  },
});

const processFault = (name, part, end, start) => ({
  name,
  part,
  async begin() {
    await end();
    return start;
  },
});

/** The tower has to start its own Postgres again. */
function embeddedFaults(tower) {
  const answering = () => waitFor('the embedded Postgres', () => query(tower.databaseUrl, 'select 1'));
  const kill = async () => {
    await answering();
    const pidFile = join(tower.networkDir, 'postgres', 'postmaster.pid');
    process.kill(parseInt(readFileSync(pidFile, 'utf8')), 'SIGKILL');
  };
  const killWriter = async () => {
    const [{ pid }] = await waitFor('the WAL writer', async () => {
      const rows = await query(
        tower.databaseUrl,
        "select pid from pg_stat_activity where backend_type = 'walwriter'",
      );
      return rows.length > 0 && rows;
    });
    process.kill(pid, 'SIGKILL');
  };
  return [
    processFault('kill Postgres', 'tower', kill, answering),
    processFault("kill Postgres's WAL writer", 'tower', killWriter, answering),
  ];
}

// These count as faults of the tower, which does not start without its database.
const outsideFaults = (postgres, link) => [
  processFault('kill Postgres', 'tower', postgres.kill, () => postgres.start()),
  linkFault('cut the database off', 'tower', link, 'cut'),
  linkFault('freeze the link to the database', 'tower', link, 'freeze'),
];

/** Two faults may overlap if their `part` differs. */
export function faultsOf({ tower, chain, postgres, links, dice }) {
  return [
    processFault(
      'kill the tower',
      'tower',
      () => tower.kill(),
      () => tower.start(),
    ),
    processFault(
      'stop the tower',
      'tower',
      () => tower.stop(),
      () => tower.start(),
    ),
    ...(postgres ? outsideFaults(postgres, links.database) : embeddedFaults(tower)),
    linkFault('cut the clients off', 'clients', links.clients, 'cut'),
    linkFault('cut the node off', 'node link', links.node, 'cut'),
    linkFault('freeze the link to the node', 'node link', links.node, 'freeze'),
    processFault('restart the node', 'node', chain.stop, () => chain.start({ forgetMempool: dice.oneIn(2) })),
    processFault('kill the node', 'node', chain.kill, () => chain.start()),
    {
      name: 'reorganise the chain',
      part: 'node',
      async begin() {
        const depth = 1 + dice.below(SAFE_DEPTH / 2);
        await chain.disconnect(depth);
        // The new branch is longer, and its first blocks hold none of the old one's transactions.
        const empty = 1 + dice.below(depth + 1);
        return async () => {
          await chain.mineEmpty(empty);
          await chain.mine(depth + 1 - empty);
        };
      },
    },
  ];
}
