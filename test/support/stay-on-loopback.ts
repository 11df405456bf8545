// Keeps this process, and every Node process that it starts, off the real network. Free of vitest.
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export const GUARD = new URL('loopback-guard.js', import.meta.url).href;

/** Resolves to the function that ends the run, and throws if anything has tried to stray. */
export async function stayOnLoopback() {
  // Each project of a run calls this, and one log serves them all.
  if (process.env.TEST_STRAY_LOG) return async () => undefined;
  const folder = mkdtempSync(join(tmpdir(), 'bartizan-strays-'));
  const log = join(folder, 'log');
  Object.assign(process.env, {
    BARTIZAN_P2P: 'off',
    TEST_STRAY_LOG: log,
    NODE_OPTIONS: `${process.env.NODE_OPTIONS ?? ''} --import=${GUARD}`,
  });
  await import(GUARD);
  return async () => {
    const strays = existsSync(log) ? readFileSync(log, 'utf8') : '';
    rmSync(folder, { recursive: true });
    if (!strays) return;
    process.exitCode = 1;
    throw new Error(`something reached beyond loopback:\n${strays}`);
  };
}
