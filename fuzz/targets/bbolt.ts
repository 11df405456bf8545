// Any bytes as lnd's watchtower.db. Reading it must end, stay inside the file, and fail only as a SourceError.
import assert from 'node:assert/strict';
import { type ByteSource, openBolt } from '../../src/import/bbolt.js';
import { openLndFile } from '../../src/import/lnd-file.js';
import { SourceError } from '../../src/import/source-error.js';
import { lndTowerFile, randomSession, sealMeta } from '../../test/import/bolt-file.js';
import { type Target, unlessRefused } from '../target.js';

const PAGE_SIZE = 512;

function readAsBolt(source: ByteSource): void {
  const root = openBolt(source);
  for (const { path, key } of root.walk()) if (path.length === 0) root.get(key);
}

function readAsTower(source: ByteSource): unknown[] {
  const file = openLndFile(source);
  return [file.tip, ...file.sessions(), ...file.updates(), ...file.indexedHints()];
}

export const target: Target = {
  seeds: [[], [randomSession(1)], [randomSession(5), randomSession(1, { blobType: 26 })]].map((sessions) =>
    lndTowerFile(sessions, { pageSize: PAGE_SIZE, tip: Buffer.alloc(32, 1) }),
  ),
  maxSize: 48 * PAGE_SIZE,
  run(input) {
    // Mutations would not get past the checksums of the two meta pages.
    if (input.length >= 2 * PAGE_SIZE) for (const offset of [0, PAGE_SIZE]) sealMeta(input, offset);
    const source: ByteSource = {
      size: input.length,
      read(offset, length) {
        assert(offset >= 0 && offset + length <= input.length, 'a read outside the file');
        return input.subarray(offset, offset + length);
      },
    };
    unlessRefused(() => readAsBolt(source), SourceError);
    return unlessRefused(() => readAsTower(source), SourceError) !== undefined;
  },
};
