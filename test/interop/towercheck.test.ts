// A real tower process, judged by towercheck through lnd's own libraries, with a real node.
import { describe, expect, test } from 'vitest';
import { spawnTower } from '../support/cli.js';
import { startBitcoind, startBtcd } from '../support/peers/bitcoin-nodes.js';
import { forThisTest, requirePrograms } from '../support/peers/in-test.js';
import { towercheck } from '../support/peers/towercheck.js';
import { useGoTools } from './tools.js';

useGoTools();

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
