// A child process that can be stopped and started again, and that never outlives this one.
import { spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

const KEPT_OUTPUT = 1_000_000;
const QUOTED_OUTPUT = 4000;

/** Each live child, with the signal that kills it. */
const running = new Map();
process.on('exit', () => running.forEach((signal, child) => child.kill(signal)));

const handedOut = new Set();

/** A free loopback port below the kernel's own range, so that no outgoing connection takes it in a restart. */
export async function freePort() {
  for (;;) {
    const port = randomInt(20_000, 32_000);
    if (handedOut.has(port)) continue;
    handedOut.add(port);
    const isFree = await new Promise((answer) => {
      const server = createServer().on('error', () => answer(false));
      server.listen(port, '127.0.0.1', () => server.close(() => answer(true)));
    });
    if (isFree) return port;
  }
}

/** Resolves to the first truthy result of `probe`. One that throws is tried again too. */
export async function waitFor(what, probe, timeoutMs = 120_000) {
  const end = Date.now() + timeoutMs;
  for (let cause; ; await sleep(100)) {
    try {
      const result = await probe();
      if (result) return result;
      cause = undefined;
    } catch (error) {
      cause = error;
    }
    if (Date.now() > end) throw new Error(`gave up waiting for ${what}`, { cause });
  }
}

export function peerDirectory(name) {
  return mkdtempSync(join(tmpdir(), `bartizan-${name}-`));
}

/**
 * Starts `path` and waits until `isReady` gives a truthy result. `stop` and `kill` leave `directory` for
 * another `start`; `close` ends the program and removes it.
 */
export async function startDaemon({
  path,
  args,
  extraArgs: firstExtraArgs = [],
  directory,
  isReady,
  stopSignal = 'SIGTERM',
  killSignal = 'SIGKILL',
  ...options
}) {
  let child;
  let ended = Promise.resolve();
  let output = '';
  const end = (signal) => {
    if (running.has(child)) child.kill(signal);
    return ended;
  };
  const daemon = {
    directory,
    pid: () => child.pid,
    output: () => output,
    isRunning: () => running.has(child),
    /** `extraArgs` hold for this run only. */
    async start(extraArgs = []) {
      // Some peers make a folder in the home directory whatever their flags say.
      const env = { ...process.env, HOME: directory };
      const started = spawn(path, [...args, ...extraArgs], { env, cwd: directory, ...options });
      running.set((child = started), killSignal);
      const keep = (text) => void (output = (output + text).slice(-KEPT_OUTPUT));
      started.on('error', keep).stdout.on('data', keep);
      started.stderr.on('data', keep);
      ended = new Promise((done) => started.on('close', () => done(void running.delete(started))));
      try {
        await waitFor('it to answer', () => !daemon.isRunning() || isReady());
        if (!daemon.isRunning()) throw new Error('it ended');
      } catch (cause) {
        await daemon.kill();
        throw new Error(`${basename(path)} did not start:\n${output.slice(-QUOTED_OUTPUT)}`, { cause });
      }
    },
    stop: () => end(stopSignal),
    kill: () => end(killSignal),
    async restart(extraArgs = []) {
      await daemon.stop();
      await daemon.start(extraArgs);
    },
    async close() {
      await daemon.kill();
      rmSync(directory, { recursive: true, force: true });
    },
  };
  try {
    await daemon.start(firstExtraArgs);
  } catch (error) {
    await daemon.close();
    throw error;
  }
  return daemon;
}
