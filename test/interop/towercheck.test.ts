// A real tower process, judged by towercheck through lnd's own libraries, with a real node.
import { delimiter, join } from 'node:path';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { spawnTower } from '../support/cli.js';
import { startBitcoind, startBtcd } from '../support/peers/bitcoin-nodes.js';
import { forThisTest, requirePrograms } from '../support/peers/in-test.js';
import { findProgram, runProgram } from '../support/peers/programs.js';
import { towercheck } from '../support/peers/towercheck.js';

const BIN = join(import.meta.dirname, '../../node_modules/.cache/interop');

beforeAll(async () => {
  // In CI a missing Go fails here.
  if (!process.env.CI && !findProgram('go')) return;
  await runProgram('sh', [join(import.meta.dirname, 'build.sh'), BIN]);
  process.env.TEST_TOWERCHECK = join(BIN, 'towercheck');
  process.env.PATH += delimiter + BIN;
});

beforeEach((context) => requirePrograms(context, 'go'));

describe.for([
  { name: 'btcd', start: () => startBtcd() },
  { name: 'bitcoind', start: () => startBitcoind({ cookie: true }) },
])('with $name', ({ name, start }) => {
  test('the tower keeps every rule of the protocol, and punishes every shape of breach', async (context) => {
    requirePrograms(context, name);
    const node = await forThisTest(start());
    await node.mine(1);
    const { uri } = await spawnTower(node.flags);

    expect(await towercheck('conform', { tower: uri })).toMatch(/^49 passed, 0 failed$/m);
    expect(await towercheck('breach', { tower: uri, node, wait: '2m' })).toMatch(/^12 passed, 0 failed$/m);
  });
});
