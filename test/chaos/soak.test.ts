// Uploads and breaches under a seeded run of faults. docs/testing.md describes the variables.
import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFailed, test } from 'vitest';
import { expectExactStore, expectNoneLost } from '../support/peers/audit.js';
import { startBusyClients } from '../support/peers/busy-clients.js';
import { Cheaters } from '../support/peers/cheaters.js';
import { freePort } from '../support/peers/daemon.js';
import { forThisTest } from '../support/peers/in-test.js';
import { startPostgres } from '../support/peers/postgres.js';
import { findProgram } from '../support/peers/programs.js';
import { stageBtcd } from '../support/peers/staged-btcd.js';
import { stageBitcoind, stageSimulatedNode } from '../support/peers/staged-chains.js';
import { expectReady, spawnSteadyTower } from '../support/peers/towers.js';
import { faultyDatabase, faultyProxy } from '../support/proxy.js';
import { seededDice } from './dice.js';
import { faultsOf } from './faults.js';
import { GUEST_VISITS, prepareGuest } from './guest.js';

const FULL_SOAK = 200;
const FAULTS = Number(process.env.CHAOS_FAULTS ?? FULL_SOAK);
const SEED = process.env.CHAOS_SEED ?? String(randomInt(1_000_000));
const CLIENTS = 16;
const LONGEST_FAULT_MS = 800;
// One block reward funds this many channels, and each fault uses one.
const MOST_FAULTS = 4000;
const ROUNDS_A_REPORT = 20;
const SHOWN_LOG_LINES = 40;

if (!Number.isInteger(FAULTS) || FAULTS < 1 || FAULTS > MOST_FAULTS) {
  throw new Error(`CHAOS_FAULTS must be a whole number from 1 to ${MOST_FAULTS}`);
}

const loopback = (port) => ({ host: '127.0.0.1', port });
const portOf = (address) => Number(address.split(':').at(-1));

/** A tower whose every link passes through a proxy that can fail. */
async function startWorld(database, overPeers) {
  const lesser = overPeers && findProgram('btcd') ? stageBtcd : stageSimulatedNode;
  const stage = findProgram('bitcoind') ? stageBitcoind : lesser;
  const chain = await forThisTest(stage(FAULTS + GUEST_VISITS, { listen: overPeers }));
  const postgres = database === 'outside' ? await forThisTest(startPostgres()) : undefined;
  const links = {
    node: await faultyProxy(loopback(overPeers ? portOf(chain.peerAddress) : chain.port)),
    database: postgres && (await faultyDatabase(postgres.url)),
    clients: undefined,
  };
  const link = `127.0.0.1:${links.node.port}`;
  const tower = await spawnSteadyTower([
    ...(overPeers
      ? ['--peer', link]
      : chain.flags.map((flag) => flag.replace(`127.0.0.1:${chain.port}`, link))),
    ...['--teos-listen', `127.0.0.1:${await freePort()}`],
    ...(postgres ? ['--database-url', links.database.url] : []),
  ]);
  await expectReady(tower);
  links.clients = await faultyProxy(loopback(portOf(tower.uri)));
  const uri = `${tower.info.pubkey}@127.0.0.1:${links.clients.port}`;
  const clients = await forThisTest(startBusyClients([uri], { count: CLIENTS, pauseMs: 100 }));
  return { chain, postgres, links, tower, clients, cheaters: new Cheaters(chain, clients) };
}

/** Groups of one fault, or of two that overlap. Every kind comes up once before any comes up again. */
function* schedule(faults, dice) {
  const deck = [];
  while (deck.length < FAULTS) deck.push(...dice.shuffled(faults));
  deck.length = FAULTS;
  while (deck.length > 0) {
    const overlaps = dice.oneIn(3) && deck.length > 1 && deck[0].part !== deck[1].part;
    yield deck.splice(0, overlaps ? 2 : 1);
  }
}

/** Each group of faults gets a breach, mined while they last if the node can. Some beat their own backup. */
async function suffer(group, { cheaters, clients }, dice) {
  const state = cheaters.revoke();
  const isBackupLate = dice.oneIn(4);
  const canMine = group.every(({ part }) => part !== 'node');
  if (!isBackupLate) {
    void state.backUp();
    await clients.allServed();
  }
  if (!canMine) await cheaters.mine(state);
  await sleep(dice.below(LONGEST_FAULT_MS));

  const ends = [];
  for (const fault of group) ends.push(await fault.begin());
  if (canMine) await cheaters.mine(state);
  if (isBackupLate) void state.backUp();
  await sleep(dice.below(LONGEST_FAULT_MS));
  for (const end of ends) await end();
}

test.for([
  // CI is short of time, and the other two runs have each of these.
  ...(process.env.CI ? [] : [['embedded', 'RPC']]),
  ['outside', 'RPC'],
  ['embedded', 'peers'],
])(
  `on an %s Postgres, over %s, ${FAULTS} faults lose no update and spare no cheater (CHAOS_SEED=${SEED})`,
  async ([database, way]) => {
    const world = await startWorld(database, way === 'peers');
    const { tower, chain, clients, cheaters, postgres } = world;
    const dice = seededDice(`${SEED} ${database}`);
    const history = [];
    onTestFailed(() => {
      const log = tower.logs.slice(-SHOWN_LOG_LINES).map((line) => JSON.stringify(line));
      console.error(['The faults:', ...history, "The end of the tower's log:", ...log].join('\n'));
    });
    const databaseUrl = () => postgres?.url ?? tower.databaseUrl;

    const guest = await prepareGuest(world, Math.min(1, FAULTS / FULL_SOAK));
    const groups = [...schedule(faultsOf({ ...world, dice }), dice)];

    for (const [round, group] of groups.entries()) {
      // The faults that follow find the tower busy with the guest's blocks.
      while (guest.visits < (GUEST_VISITS * (round + 1)) / groups.length) await guest.visit();
      history.push(`${new Date().toISOString()} ${group.map(({ name }) => name).join(', and ')}`);
      await suffer(group, world, dice);
      if (history.length % ROUNDS_A_REPORT === 0) console.log(`${history.length} breaches so far`);
      // Only the test may end the tower.
      expect(tower.child.exitCode ?? tower.child.signalCode).toBeNull();
      if (clients.violations.length > 0) await expectNoneLost(databaseUrl(), clients);
    }

    await expectExactStore(databaseUrl(), clients);
    expect(await cheaters.unpunished(), 'breaches that went unpunished').toEqual([]);
    await guest.expectAllOnRecord(databaseUrl);
    await expectReady(tower);
    console.log(
      `${chain.kind} over ${way}, ${database} Postgres, seed ${SEED}: ${FAULTS} faults, ` +
        `${clients.acknowledged.length} updates acknowledged and kept, ` +
        `${clients.temporaryFailures} refused for the moment, ${cheaters.published.length} breaches punished`,
    );
  },
);
