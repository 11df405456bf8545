// What the tests of `bartizan verify` share.
import { Readable } from 'node:stream';
import { pino } from 'pino';
import { SAMPLE_SIZE, verifyNode } from '../../src/verify/direct.js';
import { answerHints, exportHints, reportAnswer } from '../../src/verify/exchange.js';
import { ANSWER, decodeHintFile, encodeHintFile, EXPORT } from '../../src/verify/hint-file.js';
import { withLndNode } from '../../src/verify/source.js';
import { NO_PROGRESS, placeFile } from '../import/importing.js';
import { boltFile } from '../readers/bolt-file.js';
import { query } from '../support/database.js';
import { testServices } from '../support/services.js';
import { nodeBuckets } from './channel-db.js';
import { storeBackups } from './stored-backups.js';

export const range = (first, end) => Array.from({ length: end - first }, (_, index) => first + index);

export const boltOf = (buckets) => boltFile(Object.entries(buckets));

export const placeNode = (channels) => placeFile(boltOf(nodeBuckets(channels)), 'channel.db');

export const withNode = (given, work) =>
  withLndNode({ given, likely: 'regtest', log: pino({ level: 'silent' }) }, work);

/** Stores these states of a channel as one session. `terms` are the session's, where they differ from the blobs'. */
export function backUp(url, channel, heights = range(0, channel.revoked), { terms = {}, ...options } = {}) {
  const backups = heights.map((height) => channel.backup(channel.state(height), options));
  const session = { blobType: channel.blobType, feeRate: options.feeRate, ...terms };
  return storeBackups((text, values) => query(url, text, values), backups, session);
}

const throughText = (format, file) =>
  decodeHintFile(format, Readable.from([...encodeHintFile(format, file)].map((text) => Buffer.from(text))));

/** A tower's database, and the steps of the commands on it, in this process. */
export async function testTower() {
  const { store, url } = await testServices();
  const tower = (more) => ({
    db: store.db,
    network: 'regtest',
    name: 'lnd',
    waitMs: 0,
    estimateFeeRate: async () => null,
    progress: NO_PROGRESS,
    ...more,
  });
  const exportOf = async (path) =>
    throughText(EXPORT, await withNode(path, (node) => exportHints(node, null, NO_PROGRESS)));
  const answer = async (hints, more = {}) =>
    throughText(ANSWER, (await answerHints(hints, tower(more))).answer);
  const report = (path, answered) => withNode(path, (node) => reportAnswer(node, answered, NO_PROGRESS));
  return {
    url,
    db: store.db,
    exportOf,
    answer,
    report,
    backUp: (...args) => backUp(url, ...args),
    verify: (path, { sampleSize = SAMPLE_SIZE, feeRate = undefined, lostRates = [], ...more } = {}) =>
      withNode(path, (node) => verifyNode(node, tower(more), { sampleSize, feeRate, lostRates })),
    verifyFromAfar: async (path, more = {}) => report(path, await answer(await exportOf(path), more)),
  };
}
