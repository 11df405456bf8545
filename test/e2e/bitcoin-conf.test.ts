// The tower and a real bitcoind read the same bitcoin.conf, and must meet.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { BitcoinNode } from '../../src/chain/rpc/bitcoin-node.js';
import { bitcoinConfCases } from '../config/bitcoin-conf-cases.js';
import { sandbox } from '../config/support.js';
import { freePort, peerDirectory, startDaemon } from '../support/peers/daemon.js';
import { forThisTest, requirePrograms } from '../support/peers/in-test.js';
import { programPath } from '../support/peers/programs.js';

const OFFLINE = ['-connect=0', '-listen=0', '-dnsseed=0', '-natpmp=0', '-discover=0', '-listenonion=0'];

test.for(bitcoinConfCases(await freePort(), await freePort()))('$name', async (each, context) => {
  requirePrograms(context, 'bitcoind');
  const directory = peerDirectory('bitcoind');
  for (const [name, text] of Object.entries({ ...each.files, 'bitcoin.conf': each.text })) {
    writeFileSync(join(directory, name), text);
  }
  const { nodes } = await sandbox().load(['--network', 'regtest', '--bitcoind.dir', directory]);
  const node = new BitcoinNode(nodes[0], 'regtest', 60_000);
  onTestFinished(() => node.close());
  const isReady = () => node.poll(undefined).then(() => node.tip);
  const args = ['-regtest', `-datadir=${directory}`, ...OFFLINE];
  await forThisTest(startDaemon({ path: programPath('bitcoind'), directory, args, isReady }));
  expect([node.name, node.condition.state]).toEqual([`bitcoind ${each.host}:${each.port}`, 'ok']);
});
