// One run of the embedded Postgres, from its start until it ends.
import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { throttledWarning, type Logger } from '../../common/log.js';
import { inFolder, PORT, SHARED_MEMORY } from './cluster.js';
import type { Programs } from './programs.js';

export interface Postmaster {
  /** True once it takes connections, false if it ended first. */
  ready: Promise<boolean>;
  /** Resolves to the reason. */
  ended: Promise<string>;
  interrupt(): void;
}

// These beat postgresql.conf and ALTER SYSTEM.
const FIXED = {
  listen_addresses: '',
  port: PORT,
  unix_socket_permissions: '0700',
  fsync: 'on',
  full_page_writes: 'on',
  synchronous_commit: 'on',
  // On macOS a plain fsync stops at the disk's cache.
  wal_sync_method: process.platform === 'darwin' ? 'fsync_writethrough' : 'fdatasync',
  logging_collector: 'off',
  log_destination: 'stderr',
  log_line_prefix: '',
  log_min_messages: 'warning',
  lc_messages: 'C',
  ...SHARED_MEMORY,
};

const READY = /^LOG: +database system is ready to accept/;
const ROUTINE = /the database system is|terminating connection|connection to client lost/;
const LAST_WORDS_MS = 200;

/** A shell that stops Postgres when its pipe from us closes unasked, as it does after `kill -9`. */
function guard(pid: number): () => void {
  const shell = spawn('/bin/sh', ['-c', 'trap "" HUP USR1 USR2; read _ || kill -INT "$0"', String(pid)], {
    stdio: ['pipe', 'ignore', 'ignore'],
    detached: true,
    cwd: '/',
  });
  // Without the guard, the next start stops the leftover.
  for (const emitter of [shell, shell.stdin]) emitter.on('error', () => undefined);
  return () => shell.stdin.end('\n');
}

export function startPostmaster(
  cluster: string,
  chosen: Record<string, string>,
  { bin, account }: Programs,
  log: Logger,
): Postmaster {
  const settings = { ...chosen, ...FIXED };
  const flags = Object.entries(settings).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
  // Detached, so that Ctrl-C reaches the tower alone and commits under way can finish.
  const child = spawn(join(bin, 'postgres'), flags, {
    ...inFolder(cluster, account),
    stdio: ['ignore', 'ignore', 'pipe'],
    detached: true,
  });
  const dismissGuard = child.pid === undefined ? undefined : guard(child.pid);
  const warn = throttledWarning(log, 10_000);
  let complaint: string | undefined;

  const ended = new Promise<string>((resolve) => {
    child.on('error', (error) => resolve(error.message));
    child.on('exit', (code, signal) => {
      dismissGuard?.();
      const finish = (): void => resolve(signal ? `killed by ${signal}` : (complaint ?? `exit code ${code}`));
      // Backends that outlive it hold its pipe open.
      child.on('close', finish);
      setTimeout(finish, LAST_WORDS_MS).unref();
    });
  });
  const ready = new Promise<boolean>((resolve) => {
    void ended.then(() => resolve(false));
    createInterface({ input: child.stderr }).on('line', (line) => {
      if (READY.test(line)) resolve(true);
      if (/^(FATAL|PANIC|WARNING|postgres):/.test(line) && !ROUTINE.test(line)) {
        complaint = line;
        warn('complaint', {}, `embedded Postgres: ${line}`);
      } else log.debug(`embedded Postgres: ${line}`);
    });
  });
  return { ready, ended, interrupt: () => void child.kill('SIGINT') };
}
