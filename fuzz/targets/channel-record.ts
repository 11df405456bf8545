// Any bytes as one of the records that lnd keeps of a channel. Only a SourceError may refuse them.
import assert from 'node:assert/strict';
import { SourceError } from '../../src/readers/source-error.js';
import * as records from '../../src/verify/records.js';
import { secretAt, stateKeys } from '../../src/verify/state-keys.js';
import { MadeChannel } from '../../test/verify/channel-db.js';
import { chainHash } from '../../wire/networks.js';
import { largeTransactions, times } from '../large-transactions.js';
import { type Target, unlessRefused } from '../target.js';

const LARGEST = 2 ** 20;
const HEIGHT = 3;
const DUST_LIMIT = 354;

const channel = new MadeChannel('fuzz', { balances: () => ({ peers: 5000, htlcs: [1000] }) });
const state = channel.state(HEIGHT);
const stored = Object.fromEntries(channel.buckets()) as Record<string, Buffer>;
const filedAs = Buffer.concat([chainHash('regtest'), channel.outpoint]);
const info = records.decodeChannelInfo(channel.info(), filedAs);

function checked(decoded: records.RevokedState): records.RevokedState {
  assert.equal(decoded.txid.length, 32);
  for (const amount of [decoded.toLocal?.value ?? 0, decoded.toRemote?.value ?? 0, decoded.inHtlcs])
    assert(Number.isInteger(amount) && amount >= 0);
  return decoded;
}

const DECODERS: [seed: Buffer, decode: (bytes: Buffer) => unknown][] = [
  [channel.logEntry(state), (bytes) => checked(records.decodeLogEntry(HEIGHT, bytes))],
  [channel.commitment(state), (bytes) => checked(records.decodeOldLogEntry(HEIGHT, bytes, DUST_LIMIT))],
  [channel.info(), (bytes) => stateKeys(records.decodeChannelInfo(bytes, filedAs), channel.derive('any'))],
  [
    stored['revocation-state-key'] as Buffer,
    (bytes) => stateKeys(info, secretAt(records.decodePeerSecrets(bytes), HEIGHT)),
  ],
  [Buffer.from([0, 1, 1]), records.decodeIsClosed],
];

const inputOf = (decoder: number, ...parts: Buffer[]) => Buffer.concat([Buffer.from([decoder]), ...parts]);

/** The first byte chooses the decoder. */
export const target: Target = {
  seeds: DECODERS.map(([seed], decoder) => inputOf(decoder, seed)),
  maxSize: 2048,
  large: {
    maxSize: LARGEST,
    inputs: () => [
      // Empty HTLCs, and then the smallest that have an amount.
      inputOf(0, channel.logEntry(state), Buffer.alloc(LARGEST - 200)),
      inputOf(0, channel.logEntry(state), Buffer.alloc(LARGEST - 400, Buffer.from([3, 4, 1, 1]))),
      inputOf(1, channel.commitment({ ...state, htlcs: times(600, () => 1000) })),
      ...largeTransactions(state.breach.txid, LARGEST / 2).map((raw) =>
        inputOf(1, channel.commitment({ ...state, breach: { raw } })),
      ),
    ],
  },
  run(input) {
    const [, decode] = DECODERS[(input[0] ?? 0) % DECODERS.length] as (typeof DECODERS)[number];
    return unlessRefused(() => decode(input.subarray(1)), SourceError) !== undefined;
  },
};
