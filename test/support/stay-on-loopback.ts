// Keeps this process, and every Node process that it starts, off the real network. Free of vitest.
import { chmodSync, copyFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

export const GUARD = new URL('loopback-guard.js', import.meta.url).href;

/** `env` guards a process of any account. `expectNoStrays` ends the watch, and throws if one tried to stray. */
export function prepareGuard() {
  const folder = mkdtempSync(join(tmpdir(), 'bartizan-strays-'));
  const [guard, log] = [join(folder, 'guard.mjs'), join(folder, 'log')];
  copyFileSync(new URL(GUARD), guard);
  writeFileSync(log, '');
  chmodSync(folder, 0o755);
  chmodSync(guard, 0o644);
  chmodSync(log, 0o622);
  const NODE_OPTIONS = `${process.env.NODE_OPTIONS ?? ''} --import=${pathToFileURL(guard)}`;
  return {
    env: { BARTIZAN_P2P: 'off', TEST_STRAY_LOG: log, NODE_OPTIONS },
    async expectNoStrays() {
      const strays = readFileSync(log, 'utf8');
      rmSync(folder, { recursive: true });
      if (!strays) return;
      process.exitCode = 1;
      throw new Error(`something reached beyond loopback:\n${strays}`);
    },
  };
}

/** Resolves to `expectNoStrays`. */
export async function stayOnLoopback() {
  // Each project of a run calls this, and one log serves them all.
  if (process.env.TEST_STRAY_LOG) return async () => undefined;
  const { env, expectNoStrays } = prepareGuard();
  Object.assign(process.env, env);
  await import(GUARD);
  return expectNoStrays;
}

/** The least environment that keeps a process under the guard. */
export function bareEnvironment() {
  const { PATH, BARTIZAN_P2P, TEST_STRAY_LOG, NODE_OPTIONS } = process.env;
  return { PATH, BARTIZAN_P2P, TEST_STRAY_LOG, NODE_OPTIONS };
}
