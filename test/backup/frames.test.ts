import { createHash, randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { FRAME, frameReader, frameWriter } from '../../src/backup/frames.js';
import { OperatorError } from '../../src/common/errors.js';
import { temporaryDirectory } from '../support/services.js';

const PREAMBLE_SIZE = 51;
const FRAMES = [
  { kind: FRAME.manifest, data: randomBytes(20) },
  { kind: FRAME.rows, data: randomBytes(20) },
  { kind: FRAME.end, data: Buffer.alloc(0) },
];

async function written(passphrase = undefined) {
  const path = join(temporaryDirectory(), 'backup');
  const file = await open(path, 'w');
  const write = await frameWriter(file, passphrase);
  for (const { kind, data } of FRAMES) await write(kind, data);
  await file.close();
  async function read(bytes, given = passphrase) {
    writeFileSync(path, bytes);
    const file = await open(path);
    try {
      const frames = [];
      for await (const frame of (await frameReader(file, async () => given)).frames(() => undefined))
        frames.push(frame);
      return frames;
    } finally {
      await file.close();
    }
  }
  return { bytes: readFileSync(path), read };
}

test('every changed byte, every cut and any addition is noticed', async () => {
  const { bytes, read } = await written();
  expect(await read(bytes)).toEqual(FRAMES);
  for (let at = 0; at < bytes.length; at++) {
    const changed = Buffer.from(bytes);
    changed[at] ^= 2;
    await expect(read(changed)).rejects.toThrow(OperatorError);
    await expect(read(bytes.subarray(0, at))).rejects.toThrow(/cut short/);
  }
  await expect(read(Buffer.concat([bytes, Buffer.alloc(1)]))).rejects.toThrow(/bytes follow its end/);
  await expect(read(Buffer.from(bytes).fill(2, 17, 18))).rejects.toThrow(/newer Bartizan \(format 2\)/);
});

test('encryption hides the data, tells a wrong passphrase, and holds when the checksums are made anew', async () => {
  const { bytes, read } = await written('caf\u00e9');
  expect(bytes.includes(FRAMES[0].data)).toBe(false);
  expect(await read(bytes, 'cafe\u0301')).toEqual(FRAMES);
  await expect(read(bytes, 'cafe')).rejects.toThrow('the passphrase is wrong');

  const frameSize = 5 + 20 + 16 + 32;
  const firstEnd = PREAMBLE_SIZE + frameSize;
  const last = bytes.subarray(firstEnd + frameSize, -32);
  const checksum = createHash('sha256')
    .update(bytes.subarray(firstEnd - 32, firstEnd))
    .update(last)
    .digest();
  await expect(read(Buffer.concat([bytes.subarray(0, firstEnd), last, checksum]))).rejects.toThrow(/altered/);
});
