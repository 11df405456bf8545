// What the demo plays on: a simulated node and the real tower, on loopback and in a temporary directory.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Cleanup } from '../common/cleanup.js';
import { OperatorError } from '../common/errors.js';
import { createLogger } from '../common/log.js';
import { settingsFrom } from '../config/load.js';
import type { Db } from '../store/db/database.js';
import { openStore } from '../datadir/open-store.js';
import { readWatchStatus } from '../store/watch/status.js';
import { startTower } from '../tower/tower.js';
import type { SimulatedChain } from './simulated-chain.js';
import { startSimulatedNode, type SimulatedNodeOptions } from './simulated-node.js';

export interface Stage {
  directory: string;
  chain: SimulatedChain;
  /** The tower's database, from which the demo reads what the tower did. */
  db: Db;
  wtwireUri: string;
  teosUri: string;
  /** Resolves to the first result of `probe` that is not undefined or false, and rejects when it is overdue. */
  observe<Value>(what: string, probe: () => Promise<Value | undefined | false>): Promise<Value>;
}

export interface StageOptions extends Pick<SimulatedNodeOptions, 'intercept'> {
  signal: AbortSignal;
}

const FIRST_HEIGHT = 100;
const PROBE_MS = 50;
/** How long the tower may take over one step. */
const PATIENCE_MS = 60_000;

export async function buildStage(options: StageOptions, cleanup: Cleanup): Promise<Stage> {
  const { signal, intercept } = options;
  const directory = await mkdtemp(join(tmpdir(), 'bartizan-demo-'));
  cleanup.add(() => rm(directory, { recursive: true, force: true }));
  const node = cleanup.adopt(await startSimulatedNode({ intercept }));
  node.chain.mineEmpty(FIRST_HEIGHT);

  // Neither the environment nor a config file is read, so the demo cannot touch a real tower's database.
  const settings = await settingsFrom([
    ...['--network', 'regtest', '--datadir', directory, '--log-level', 'silent', ...node.flags],
    ...['--p2p', 'off'],
    ...['--listen', '--teos-listen', '--admin-listen'].flatMap((flag) => [flag, '127.0.0.1:0']),
  ]);
  const log = createLogger(settings.log);
  const tower = cleanup.adopt(await startTower(settings, log));
  const { db } = await openStore({ ...settings.database, url: tower.databaseUrl, log }, cleanup);
  const { pubkey, listeners, teos_id, teos_listeners } = tower.info();
  return {
    directory,
    chain: node.chain,
    db,
    wtwireUri: `${pubkey}@${listeners[0]}`,
    teosUri: `${teos_id}@${teos_listeners?.[0]}`,
    async observe(what, probe) {
      for (const deadline = performance.now() + PATIENCE_MS; performance.now() < deadline;) {
        const value = await probe();
        if (value !== undefined && value !== false) return value;
        await sleep(PROBE_MS, undefined, { signal });
      }
      const { reason } = await readWatchStatus(db);
      const cause = reason ? `; the tower says: ${reason}` : '';
      throw new OperatorError(`the demo failed: waited ${PATIENCE_MS / 1000} s for ${what}${cause}`);
    },
  };
}
