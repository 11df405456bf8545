// Ctrl-C and its kin, for commands that have something to put away first.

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
