// Any bytes as lnd's channel.db. Reading must end, stay inside the file, and give each revoked state once.
import assert from 'node:assert/strict';
import { openBucketFile } from '../../src/readers/bucket-file.js';
import { SourceError } from '../../src/readers/source-error.js';
import { listChannels, readPeerSecrets, statesOf, type ChannelDb } from '../../src/verify/channels.js';
import { CHANNEL_TABLE, MAX_RECORD_BYTES } from '../../src/verify/source.js';
import { boltFile, sealMeta } from '../../test/readers/bolt-file.js';
import { MadeChannel, nodeBuckets } from '../../test/verify/channel-db.js';
import { times } from '../large-transactions.js';
import { strictSource } from '../lnd-tower.js';
import { metered } from '../meter.js';
import type { Target } from '../target.js';

const PAGE_SIZE = 512;
const LARGEST = 2 ** 21;
// Each short read starts again from the root.
const LOOKUPS = { microsPerByte: 3 };

async function readNode(file: Buffer): Promise<boolean> {
  const { root } = openBucketFile(strictSource(file), CHANNEL_TABLE, MAX_RECORD_BYTES);
  const db: ChannelDb = { read: (work) => work(root, 0) };
  for (const channel of (await listChannels(db)).channels) {
    await readPeerSecrets(db, channel);
    let next = 0;
    for await (const states of statesOf(db, channel))
      for (const { height } of states) assert.equal(height, next++);
    assert.equal(next, channel.revoked);
  }
  return true;
}

const fileOf = (buckets: object, fanOut = 4): Buffer =>
  boltFile(Object.entries(buckets), { pageSize: PAGE_SIZE, fanOut });

function largeFiles(): Buffer[] {
  const long = new MadeChannel('long', { revoked: 10_000 });
  const log = Array<Buffer>(long.revoked).fill(long.logEntry(long.state(1)));
  const oneLog = nodeBuckets([long], () => long.buckets(log));
  const manyChannels = nodeBuckets(times(50, (name) => new MadeChannel(name, { revoked: 1 })));
  return [fileOf(oneLog, 16), fileOf(oneLog, Infinity), fileOf(manyChannels), fileOf(manyChannels, Infinity)];
}

export const target: Target = {
  seeds: [
    [],
    [new MadeChannel('both logs', { inOldLog: 1, revoked: 7 })],
    [new MadeChannel('open', { revoked: 1 }), new MadeChannel('closed', { revoked: 1, isClosed: true })],
  ].map((channels) => fileOf(nodeBuckets(channels))),
  maxSize: 48 * PAGE_SIZE,
  large: { maxSize: LARGEST, inputs: largeFiles },
  run(input) {
    // Mutations would not get past the checksums of the two meta pages.
    if (input.length >= 2 * PAGE_SIZE) for (const offset of [0, PAGE_SIZE]) sealMeta(input, offset);
    return metered(() => readNode(input), LOOKUPS).catch((error: unknown) => {
      if (error instanceof SourceError) return false;
      throw error;
    });
  },
};
