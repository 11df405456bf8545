// Any bytes as the export of `bartizan verify` or the answer to it. What is accepted survives a round trip.
import assert from 'node:assert/strict';
import {
  ANSWER,
  decodeHintFile,
  encodeHintFile,
  EXPORT,
  HintFileError,
  type Format,
  type HintFile,
} from '../../src/verify/hint-file.js';
import { HintList } from '../../src/verify/hint-list.js';
import { sha256 } from '../../wire/hash.js';
import { metered } from '../meter.js';
import type { Target } from '../target.js';

type Head = { count: number };

const LARGEST = 2 ** 21;
const CHUNK_SIZE = 2 ** 16;
const [IS_ANSWER, MEND_CHECKSUM] = [1, 2];
const HEAD = {
  ...{ exported_at: '2026-01-01T00:00:00.000Z', sweep_fee_rate: null, network: 'regtest' },
  ...{ too_small: 1, is_active: true },
  ...{ sweep_fee_rates: [2500], likely_fee_rate: 2500, estimated_fee_rate: null, warnings: ['a warning'] },
};

const formatOf = (flags: number): Format<Head> => (flags & IS_ANSWER ? ANSWER : EXPORT);
const bytesOf = (format: Format<Head>, file: HintFile<Head>) =>
  Buffer.from([...encodeHintFile(format, file)].join(''));

function inputOf(flags: number, count: number): Buffer {
  const format = formatOf(flags);
  const bytes = Buffer.alloc(count * format.recordSize);
  for (let place = 0; place < count; place++) bytes.writeUInt32BE(place, place * format.recordSize + 4);
  const records = new HintList(format.recordSize);
  records.add(bytes);
  return Buffer.concat([Buffer.from([flags]), bytesOf(format, { head: { ...HEAD, count }, records })]);
}

function mended(text: Buffer): Buffer {
  const body = text.subarray(0, text.lastIndexOf('\nend ') + 1);
  return Buffer.concat([body, Buffer.from(`end ${sha256(body).toString('hex')}\n`)]);
}

function* chunksOf(text: Buffer): Generator<Buffer> {
  for (let at = 0; at < text.length; at += CHUNK_SIZE) yield text.subarray(at, at + CHUNK_SIZE);
}

/** The first byte holds the flags. */
export const target: Target = {
  seeds: [inputOf(0, 0), inputOf(MEND_CHECKSUM, 50), inputOf(IS_ANSWER | MEND_CHECKSUM, 3)],
  maxSize: 2048,
  large: {
    maxSize: LARGEST,
    inputs: () => [inputOf(0, 90_000), Buffer.alloc(LARGEST, 'x'), Buffer.alloc(LARGEST, '\n')],
  },
  async run(input) {
    const [flags = 0] = input;
    const [format, text] = [
      formatOf(flags),
      flags & MEND_CHECKSUM ? mended(input.subarray(1)) : input.subarray(1),
    ];
    const file = await metered(() => decodeHintFile(format, chunksOf(text))).catch((error: unknown) => {
      if (!(error instanceof HintFileError)) throw error;
    });
    if (!file) return false;
    const { head, records } = file;
    assert.equal(records.length, head.count);
    if (head.count > 0) assert(records.find(records.slice(head.count >> 1)));
    const again = await decodeHintFile(format, [bytesOf(format, file)]);
    assert.deepEqual(again.head, head);
    assert(again.records.slice(0, head.count).equals(records.slice(0, head.count)));
    return true;
  },
};
