import { beforeEach, expect, it, onTestFinished } from 'vitest';
import { BitcoinNode } from '../../../src/chain/rpc/bitcoin-node.js';
import { PeerCheck } from '../../../src/chain/rpc/peer-check.js';
import { startBtcd } from '../../support/peers/bitcoin-nodes.js';
import { forThisTest, requirePrograms } from '../../support/peers/in-test.js';

beforeEach((context) => requirePrograms(context, 'btcd'));

async function polled(settings) {
  const node = new BitcoinNode(settings, 'regtest', 60_000);
  onTestFinished(() => node.api.close());
  await node.poll(undefined);
  return node;
}

it('btcd passes a rehearsal, and tells that it has no peers', async () => {
  const node = await polled((await forThisTest(startBtcd())).settings);
  await node.rehearse(0);
  expect(node.handicaps).toEqual({});
  expect(await new PeerCheck(node.api, 0).findIsolation()).toMatch(/no peers/);
});

it("btcd's limited user is turned away with the remedy", async () => {
  const { settings } = await forThisTest(startBtcd({ args: ['--rpclimituser=few', '--rpclimitpass=calls'] }));
  const node = await polled({ ...settings, auth: { user: 'few', password: 'calls' } });
  expect(node.condition).toEqual({
    state: 'unauthorized',
    detail: 'refuses the login: its rpclimituser may not call getblockchaininfo: give the tower its rpcuser',
  });
});
