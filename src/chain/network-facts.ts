// What holds of Bitcoin's nodes and networks, whether they are read by RPC or as peers.
import type { Network } from '../../wire/networks.js';

/** Three hours without a block happen by chance about once in a thousand years. */
export const OLD_TIP_SECONDS = 3 * 3600;

/** A pruning node keeps at least this many blocks. As a peer, it hangs up when asked for an older one. */
export const ALWAYS_KEPT = 288;

/** In its initial download, a peer asks for about 9,000 sat/vB so that it is sent nothing. */
export const PROHIBITIVE_SAT_PER_KVB = 1_000_000;

export const minesOnDemand = (network: Network): boolean => network === 'regtest' || network === 'simnet';
