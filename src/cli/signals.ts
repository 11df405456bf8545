// Ctrl-C and its kin, for commands that have something to put away first.
import { closeSync } from 'node:fs';
import { isatty } from 'node:tty';

/** Later signals are ignored: under npm, one Ctrl-C arrives twice. */
export function signalled(): Promise<string> {
  return new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => resolve(signal));
  });
}

export const EXIT_INTERRUPTED = 130;

/** For work in the foreground, which a closed terminal ends too. */
export function interruption(): AbortSignal {
  const controller = new AbortController();
  void signalled().then(() => controller.abort());
  process.on('SIGHUP', () => controller.abort());
  return controller.signal;
}

/**
 * Node would answer SIGUSR1, which log rotators send, by opening its debugger to every local user.
 * One that came while Node was still starting has done so already.
 */
export async function keepDebuggerShut(): Promise<void> {
  process.on('SIGUSR1', () => undefined);
  const isAskedFor = /--inspect/.test([...process.execArgv, process.env.NODE_OPTIONS].join());
  if (!process.features.inspector || isAskedFor) return;
  const inspector = await import('node:inspector');
  if (inspector.url() !== undefined) inspector.close();
}

/** For the tower, which a closed terminal or a log rotator must not end. */
export function outlastHangUps(onSignal: (signal: string) => void): void {
  for (const signal of ['SIGHUP', 'SIGUSR1', 'SIGUSR2']) process.on(signal, () => onSignal(signal));
}

/** On its way out Node resets each terminal that it still has open, and aborts if one has gone. */
export function forgetClosedTerminals(): void {
  const terminals = [0, 1, 2].filter((descriptor) => isatty(descriptor));
  process.on('exit', () => {
    for (const descriptor of terminals) if (!isatty(descriptor)) closeSync(descriptor);
  });
}
