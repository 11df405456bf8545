// Made-up lnd channels, with the buckets that lnd would keep and the backups that it would send. The keys are
// derived from the secret side, so they check those that the product derives from the public one.
import { breachHint, encryptBlob } from '../../wire/blob.js';
import { u64BE, uintBE, varBytes } from '../../wire/bytes.js';
import { CURVE_ORDER, keyPair } from '../../wire/curve.js';
import { sha256, tagPrefix } from '../../wire/hash.js';
import { createJusticeKit, justiceDigests } from '../../wire/justice-signing.js';
import { chainHash } from '../../wire/networks.js';
import { toLocalPath, toRemotePath } from '../../wire/scripts.js';
import { parseTransaction, serializeTransaction } from '../../wire/transaction.js';

export const KINDS = { 2: 0x2, 6: 0x2a, 10: 0x42a, 26: 0x142a };
export const LEASE = 0x40;
const DUST_LIMIT = 354;
const LAST_INDEX = 2n ** 48n - 1n;

const join = (...parts) => Buffer.concat(parts.flat());
const zeros = (count) => Buffer.alloc(count);
const u8 = (value) => Buffer.from([value]);
const u16 = (value) => uintBE(value, 2, 'number');
export const u32 = (value) => uintBE(value, 4, 'number');
export const u64 = (value) => u64BE(BigInt(value), 'number');
const bigSize = (value) =>
  value < 0xfd
    ? u8(value)
    : value < 2 ** 16
      ? join(u8(0xfd), u16(value))
      : value < 2 ** 32
        ? join(u8(0xfe), u32(value))
        : join(u8(0xff), u64(value));
const tlv = (fields) =>
  join(
    Object.entries(fields).flatMap(([type, value]) =>
      value ? [bigSize(Number(type)), bigSize(value.length), value] : [],
    ),
  );
const sized = (bytes) => join(bigSize(bytes.length), bytes);
const number = (bytes) => BigInt(`0x${bytes.toString('hex')}`);
const bytesOf = (scalar) => Buffer.from((scalar % CURVE_ORDER).toString(16).padStart(64, '0'), 'hex');
const pairOf = (scalar) => keyPair(bytesOf(scalar));

// A nonce of 1 gives the key away, and makes a valid signature without arithmetic on the curve. The benchmark
// needs two million.
const NONCE_X = pairOf(1n).publicKey.subarray(1);
const CHALLENGE = tagPrefix('BIP0340/challenge');

function signEcdsa(digest, { secretKey }) {
  const s = (number(digest) + number(NONCE_X) * number(secretKey)) % CURVE_ORDER;
  return join(NONCE_X, bytesOf(2n * s > CURVE_ORDER ? CURVE_ORDER - s : s));
}

function signSchnorr(digest, { secretKey, publicKey }) {
  const key = publicKey[0] === 2 ? number(secretKey) : CURVE_ORDER - number(secretKey);
  return join(NONCE_X, bytesOf(1n + key * number(sha256(CHALLENGE, NONCE_X, publicKey.subarray(1), digest))));
}

function secretOf(seed, index) {
  let secret = Buffer.from(seed);
  for (let bit = 47; bit >= 0; bit--) {
    if (!((index >> BigInt(bit)) & 1n)) continue;
    secret[bit >> 3] ^= 1 << (bit % 8);
    secret = sha256(secret);
  }
  return secret;
}

/** For each count of trailing zeros, the last index received that has it. */
function storeOf(seed, count) {
  const stored = [];
  for (let step = 1n; step <= BigInt(count); step *= 2n) {
    const multiples = BigInt(count) / step;
    const index = LAST_INDEX + 1n - step * (multiples % 2n === 1n ? multiples : multiples - 1n);
    stored.push(join(u64(index), secretOf(seed, index)));
  }
  return join(u8(stored.length), stored, u64(LAST_INDEX - BigInt(count)));
}

/** The peer has nothing at first, and then 1,000 sat more in each state. */
const growing = (height, capacity) => ({ peers: (1000 * height) % (capacity - 20_000) });

export class MadeChannel {
  /** `balances` gives a state's `peers`, and perhaps its `own` and its `htlcs`. `keysOf` lends another's keys. */
  constructor(name, options = {}) {
    const defaults = { blobType: 6, revoked: 5, capacity: 1_000_000, csvDelay: 144, network: 'regtest' };
    Object.assign(this, defaults, { balances: growing, status: 0, hasAmounts: true, inOldLog: 0 }, options);
    this.kind ??= KINDS[this.blobType];
    this.derive = (purpose) => sha256(Buffer.from(`${name} ${purpose}`));
    this.seed = this.keysOf?.seed ?? this.derive('seed');
    this.bases =
      this.keysOf?.bases ??
      Object.fromEntries(
        ['revocation', 'payment', 'delay', 'other'].map((each) => [each, keyPair(this.derive(each))]),
      );
    this.peer ??= keyPair(this.derive('peer')).publicKey;
    this.outpoint = join(this.derive('funding'), u32(1));
    this.point = `${this.derive('funding').reverse().toString('hex')}:1`;
    this.ownSecret = this.derive('own secret');
    this.states = [];
  }

  keys(height) {
    const { revocation, payment, delay } = this.bases;
    const { secretKey: secret, publicKey: point } = keyPair(secretOf(this.seed, LAST_INDEX - BigInt(height)));
    const tweaked = (base) => pairOf(number(base.secretKey) + number(sha256(point, base.publicKey)));
    return {
      revocation: pairOf(
        number(revocation.secretKey) * number(sha256(revocation.publicKey, point)) +
          number(secret) * number(sha256(point, revocation.publicKey)),
      ),
      delay: tweaked(delay),
      toRemote: this.kind & 2 ? payment : tweaked(payment),
    };
  }

  /** The peer's commitment, with an unsigned kit. Other `keys` give one that the channel never had. */
  make(height, keys = this.keys(height)) {
    const { blobType, csvDelay, capacity } = this;
    const {
      peers,
      htlcs = [],
      own = capacity - 5000 - peers - htlcs.reduce((a, b) => a + b, 0),
    } = this.balances(height, capacity);
    const kit = createJusticeKit({
      blobType,
      csvDelay,
      sweepScript: join(u8(0x51), u8(32), this.derive('sweep')),
      revocationKey: keys.revocation.publicKey,
      delayKey: keys.delay.publicKey,
      toRemoteKey: own >= DUST_LIMIT ? keys.toRemote.publicKey : undefined,
    });
    const outputs = [
      { role: 'own', value: own, script: toRemotePath(blobType, keys.toRemote.publicKey).outputScript },
      { role: 'peers', value: peers, script: toLocalPath(blobType, kit).outputScript },
      ...[400, ...htlcs].map((value) => ({ value, script: join(u16(32), this.derive('other output')) })),
    ]
      .filter(({ value }) => value >= DUST_LIMIT)
      .sort((a, b) => a.value - b.value)
      .map((output) => ({ ...output, value: BigInt(output.value) }));
    const input = {
      txid: this.derive('funding'),
      index: 1,
      sequence: 2 ** 31,
      script: zeros(0),
      witness: [],
    };
    const breach = parseTransaction(
      serializeTransaction({ version: 2, lockTime: height, inputs: [input], outputs }),
    );
    const indexOf = (role) => outputs.findIndex((output) => output.role === role) & 0xffff;
    return { height, own, peers, htlcs, keys, kit, breach, indexes: [indexOf('own'), indexOf('peers')] };
  }

  state(height) {
    return (this.states[height] ??= this.make(height));
  }

  /** `alter` changes the signed kit. */
  backup(state, { feeRate = 2500, alter = (kit) => kit } = {}) {
    const { kit, keys, breach } = state;
    const digests = justiceDigests({ blobType: this.blobType, sweepFeeRate: BigInt(feeRate), kit, breach });
    const sign = (digest, pair) => digest && (kit.version === 0 ? signEcdsa : signSchnorr)(digest, pair);
    const signatures = {
      toLocalSignature: sign(digests.toLocal, keys.revocation),
      toRemoteSignature: sign(digests.toRemote, keys.toRemote),
    };
    return {
      hint: breachHint(breach.txid),
      blob: encryptBlob(alter({ ...kit, ...signatures }), breach.txid),
    };
  }

  logEntry({ indexes, breach, own, peers, htlcs }) {
    const amounts = this.hasAmounts && { 3: bigSize(own * 1000 + 999), 4: bigSize(peers * 1000) };
    return join(
      sized(tlv({ 0: u16(indexes[0]), 1: u16(indexes[1]), 2: breach.txid, ...amounts })),
      htlcs.map((value) =>
        sized(tlv({ 0: breach.txid, 1: u32(500), 2: u16(0), 3: u8(0), 4: bigSize(value), 6: u8(7) })),
      ),
    );
  }

  commitment({ height, own, peers, htlcs, breach }) {
    const htlcOf = (value) =>
      join(
        varBytes(zeros(71)),
        zeros(32),
        u64(value * 1000),
        u32(500),
        u32(0),
        u8(0),
        varBytes(zeros(1366)),
        zeros(16),
      );
    const balances = [u64(own * 1000), u64(peers * 1000)];
    return join(
      u64(height),
      zeros(32),
      balances,
      zeros(16),
      breach.raw,
      varBytes(zeros(71)),
      u16(htlcs.length),
      htlcs.map(htlcOf),
    );
  }

  info() {
    const { revocation, payment, delay, other } = this.bases;
    const side = (dustLimit, csvDelay, keys) =>
      join(
        u64(dustLimit),
        zeros(26),
        u16(csvDelay),
        keys.map(({ publicKey }) => join(zeros(8), u8(1), publicKey)),
      );
    const isRestored = this.status & 8;
    return join(
      [
        bigSize(this.kind),
        chainHash(this.network),
        this.outpoint,
        u64(800_000n * 2n ** 40n + 12n * 2n ** 16n + 1n),
      ],
      [u8(0), u8(1), bigSize(this.status), zeros(7), this.peer, u64(this.capacity), zeros(16)],
      isRestored ? [] : this.state(0).breach.raw,
      side(546, 1000, [other, revocation, payment, other, other]),
      side(DUST_LIMIT, this.csvDelay, [other, other, other, delay, other]),
      tlv({ 1: zeros(8), 2: u64(1) }),
    );
  }

  /** `log` holds the newer log's values, if the caller has made them. */
  buckets(log = undefined) {
    const heights = Array.from({ length: this.revoked }, (_, height) => height);
    const old = heights
      .slice(0, this.inOldLog)
      .map((height) => [u64(height), this.commitment(this.state(height))]);
    const recent = heights
      .slice(this.inOldLog)
      .map((height) => [u64(height), log?.[height] ?? this.logEntry(this.state(height))]);
    return Object.entries({
      'chan-info-key': this.info(),
      ...(!(this.status & 8) && { 'chan-commitment-key\x01': this.commitment(this.state(this.revoked)) }),
      'revocation-state-key': join(this.peer, this.ownSecret, storeOf(this.seed, this.revoked)),
      ...(recent.length > 0 && { 'revocation-log': recent }),
      ...(old.length > 0 && { 'revocation-log-key': old }),
    });
  }
}

/** The buckets of a channel.db, by name. `bucketsOf` may leave a channel out. */
export function nodeBuckets(channels, bucketsOf = (channel) => channel.buckets()) {
  const peers = new Map();
  for (const channel of channels) {
    const [peer, chain, buckets] = [
      channel.peer.toString('hex'),
      chainHash(channel.network).toString('hex'),
      bucketsOf(channel),
    ];
    const chains = peers.get(peer) ?? peers.set(peer, {}).get(peer);
    (chains[chain] ??= []).push(...(buckets ? [[channel.outpoint, buckets]] : []));
  }
  const fromHex = ([key, value]) => [Buffer.from(key, 'hex'), value];
  return {
    metadata: [['dbp', u32(35)]],
    'open-chan-bucket': [...peers].map(([peer, chains]) =>
      fromHex([peer, Object.entries(chains).map(fromHex)]),
    ),
    'outpoint-bucket': channels.map(({ outpoint, isClosed }) => [outpoint, tlv({ 0: u8(isClosed ? 1 : 0) })]),
  };
}
