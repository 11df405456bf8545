// What the benchmarks share: a tower on default settings, the load tool, and a little arithmetic.
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { manifestOf, spawnCli, TowerProcess } from '../test/support/command.js';
import { peerDirectory, waitFor } from '../test/support/peers/daemon.js';
import { towercheck } from '../test/support/peers/towercheck.js';
import { peakKilobytesOf } from './processes.js';

export const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];

export const round = (value, digits = 2) => Number(value.toFixed(digits));

/** Seconds that `work` takes. */
export async function timed(work) {
  const began = performance.now();
  await work();
  return (performance.now() - began) / 1000;
}

/** From the node's having the block until all twelve penalties are in its mempool, the wait for a poll included. */
export async function secondsToPunish(node, mineFullBlock, states) {
  await mineFullBlock(states.map(({ breachTx }) => breachTx));
  return timed(async () => {
    for (
      const end = Date.now() + 60_000;
      (await node.rpc('getrawmempool')).length < states.length;
      await sleep(20)
    ) {
      if (Date.now() > end) throw new Error('the penalties did not reach the mempool');
    }
  });
}

export async function load(uri, { clients, perDial = 0, seconds }) {
  const flags = { tower: uri, clients, updates: 65535, 'per-dial': perDial, limit: `${seconds}s` };
  return JSON.parse(await towercheck('load', flags));
}

/** Runs `work` while 64 clients upload. Gives its result and their report. */
export async function duringUploads(tower, seconds, work) {
  const uploads = load(tower.uri, { clients: 64, seconds });
  await sleep(1000);
  return Promise.all([work(), uploads]);
}

/** A command's time, and the peak memory of its own process. */
export async function measureCommand(args) {
  const child = spawnCli(args);
  for (const stream of [child.stdout, child.stderr]) stream.resume();
  let kilobytes = 0;
  const seconds = await timed(async () => {
    const ended = once(child, 'exit');
    for (; (child.exitCode ?? child.signalCode) === null; await Promise.race([ended, sleep(50)]))
      kilobytes = peakKilobytesOf(child.pid) ?? kilobytes;
  });
  if (child.exitCode !== 0) throw new Error(`${args[0]} ended with ${child.exitCode ?? child.signalCode}`);
  return { seconds: round(seconds, 1), megabytes: Math.round(kilobytes / 1024) };
}

export async function withDatabase(url, work) {
  const client = new pg.Client(url);
  await client.connect();
  return work(client).finally(() => client.end());
}

/** Every table and index of the tower, without the write-ahead log. */
export function bytesPerUpdate(url) {
  return withDatabase(url, async (client) => {
    const { rows } = await client.query(`
      select (select sum(pg_total_relation_size(relid)) from pg_stat_user_tables)
        / (select sum(update_count) from sessions) as bytes`);
    return Math.round(rows[0].bytes);
  });
}

export const isReady = async (tower) => (await fetch(`${tower.adminUrl}/readyz`)).ok;

/** A tower with its embedded Postgres, watching `node`. `checkout` is another built one than this. */
export async function startBartizan(node, cleanup, flags = [], checkout = undefined) {
  const tower = new TowerProcess(peerDirectory('bench'), [...node.flags, ...flags]);
  if (checkout) tower.main = resolve(checkout, manifestOf(checkout).bin.bartizan);
  cleanup.add(async () => {
    await tower.stop();
    rmSync(tower.datadir, { recursive: true });
  });
  await tower.start();
  await waitFor('the tower to watch', () => isReady(tower));
  return tower;
}

/** Returns the peer, and closes it on cleanup. */
export async function closing(cleanup, starting) {
  const peer = await starting;
  cleanup.add(() => peer.close());
  return peer;
}
