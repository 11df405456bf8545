// What a node means when it refuses a transaction. The texts are those of Bitcoin Core and btcd.
import { RpcError } from './client.js';
import { isInvalidScript } from './script-failures.js';
import type { RefusalKind } from '../source.js';

const RPC_DESERIALIZATION_ERROR = -22;
const RPC_VERIFY_ERROR = -25;
const RPC_VERIFY_REJECTED = -26;
const RPC_VERIFY_ALREADY_IN_CHAIN = -27;
const RPC_LIMIT_EXCEEDED = -37;

/** The first match wins. In each row bitcoind's texts come first, then btcd's. */
const KINDS: [RefusalKind, ...RegExp[]][] = [
  ['in-mempool', /txn-already-in-mempool|txn-same-nonwitness-data-in-mempool/, /already have transaction/],
  ['mined', /txn-already-known/, /transaction already exists/],
  [
    'conflict',
    /txn-mempool-conflict|insufficient fee|replacement|spends-conflicting-tx/,
    /already spent in mempool/,
  ],
  ['fee', /min (relay )?fee not met/, /under the required amount|insufficient priority|rate limiter/],
  ['mempool-full', /mempool full|too-long-mempool-chain|too-large-cluster/],
  [
    'time-lock',
    /non-final|non-BIP68-final|premature-spend/,
    /sequence locks|not finalized|required maturity/,
  ],
  ['missing-inputs', /missingorspent|missing inputs|inputs missing/i, /orphan transaction/],
  [
    'invalid',
    /^bad-txns-(in-belowout|vout-|txouttotal|inputs-duplicate|prevout-null|oversize)/,
    /less than the amount spent|has no outputs|contains duplicate inputs/,
  ],
];

/** The node has looked at the transaction, and turned it down. */
export function isVerdict(error: unknown): boolean {
  const codes = [RPC_DESERIALIZATION_ERROR, RPC_VERIFY_ERROR, RPC_VERIFY_REJECTED];
  return error instanceof RpcError && codes.includes(error.code);
}

/** Only `invalid` is for good. An unknown text counts as `policy`, since giving up wrongly costs money. */
export function classifyRefusal(error: unknown): RefusalKind {
  if (!(error instanceof RpcError)) return 'no-answer';
  if (error.code === RPC_VERIFY_ALREADY_IN_CHAIN) return 'mined';
  if (error.code === RPC_DESERIALIZATION_ERROR) return 'invalid';
  // The queue of -privatebroadcast is full.
  if (error.code === RPC_LIMIT_EXCEEDED) return 'mempool-full';
  if (!isVerdict(error)) return 'no-answer';
  if (isInvalidScript(error.words)) return 'invalid';
  return KINDS.find(([, ...texts]) => texts.some((text) => text.test(error.words)))?.[0] ?? 'policy';
}
