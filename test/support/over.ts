// How the watcher's tests reach their nodes. Each project in vitest.config.ts sets it.
const way = process.env.TEST_OVER;

/** As peers, and not by RPC. */
export const OVER_PEERS = way !== undefined;

/** The program that those peers are, `bitcoind` or `btcd`. Undefined for scripted ones. */
export const REAL_PEER = way === 'peers' ? undefined : way;
