// Ctrl-C and its kin, for commands that have something to put away first.

/** Later signals are ignored: under npm, one Ctrl-C arrives twice. */
export function signalled(): Promise<string> {
  return new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => resolve(signal));
  });
}
