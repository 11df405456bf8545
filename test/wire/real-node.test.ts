import { expect, test } from 'vitest';
import { makeRevokedState } from '../../src/demo/revoked-state.js';
import { BLOB_TYPES, displayHash, parseBlock, transactionWeight } from '../../wire/index.js';
import { startBitcoind } from '../support/peers/bitcoin-nodes.js';
import { forThisTest, requirePrograms } from '../support/peers/in-test.js';
import { fromHex } from './vectors.js';

test('bitcoind mines penalties of every shape, and we read its blocks', async (context) => {
  requirePrograms(context, 'bitcoind');
  const { rpc, mine } = await forThisTest(startBitcoind());
  const readBlock = async (hash) => parseBlock(fromHex(await rpc('getblock', hash, 0)));
  const hashes = await mine(112);
  const states = [];
  for (const blobType of BLOB_TYPES) {
    for (const outputs of ['both', 'toLocal', 'toRemote']) {
      const coinbase = (await readBlock(hashes[states.length])).transaction(0);
      const funding = { txid: coinbase.txid, index: 0, value: coinbase.outputs[0].value };
      states.push(makeRevokedState({ blobType, outputs, funding }));
    }
  }

  for (const part of ['breach', 'justice']) {
    for (const state of states) {
      const txid = await rpc('sendrawtransaction', state[part].raw.toString('hex'));
      expect((await rpc('getmempoolentry', txid)).weight).toBe(transactionWeight(state[part]));
    }
    const [hash] = await mine();
    const block = await readBlock(hash);
    expect(displayHash(block.hash)).toBe(hash);
    for (const state of states) {
      const [{ transactionIndex }] = block.findSpends(state[part].inputs);
      expect(block.transaction(transactionIndex).raw).toEqual(state[part].raw);
    }
  }
});
