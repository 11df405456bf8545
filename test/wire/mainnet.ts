// Real headers and blocks. They are not ours to ship, so the tests that read them skip without the folder.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const FOLDER =
  process.env.TEST_MAINNET_VECTORS ?? join(import.meta.dirname, '../../../shared/vectors/mainnet');

export const FIRST_HEIGHT = 822_528;

export const hasMainnetVectors = existsSync(FOLDER);

export function requireMainnetVectors(context) {
  if (hasMainnetVectors) return;
  console.warn('skipped: needs the real mainnet headers and blocks, in the folder TEST_MAINNET_VECTORS');
  context.skip();
}

export const mainnetFile = (name) => readFileSync(join(FOLDER, `${name}.bin`));

export const split = (bytes, size) =>
  Array.from({ length: bytes.length / size }, (_, index) => bytes.subarray(index * size, (index + 1) * size));

export const mainnetHeaders = () => split(mainnetFile('headers-822528-830592'), 80);
