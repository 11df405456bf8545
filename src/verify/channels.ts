// A node's open channels and their revoked states. lnd may write between any two reads, but a revoked state
// never changes, and their numbers run from 0 without a gap. So a log can be read in pieces and proved whole.
import { NO_BYTES } from '../../wire/bytes.js';
import { PUBLIC_KEY_SIZE } from '../../wire/curve.js';
import { displayHash, HASH_SIZE } from '../../wire/hash.js';
import { networkOfChainHash, type Network } from '../../wire/networks.js';
import type { Bucket, Entry } from '../readers/buckets.js';
import type { Live } from '../readers/live-file.js';
import { damaged, SourceError } from '../readers/source-error.js';
import * as records from './records.js';
import type { ChannelInfo, PeerSecret, RevokedState } from './records.js';

export type ChannelDb = Live<Bucket>;

type Path = readonly (string | Buffer)[];

interface Place {
  peer: Buffer;
  chain: Buffer;
  outpoint: Buffer;
}

export interface Channel extends ChannelInfo, Place {
  /** As lncli prints it. */
  point: string;
  /** The states from 0 up to this one, which is the present, were revoked when the channel was listed. */
  revoked: number;
  peerBalance: number;
}

export interface NodeChannels {
  channels: Channel[];
  /** Undefined for a node that has never had a channel. */
  network: Network | undefined;
  warnings: string[];
}

/** It has closed since it was listed, and lnd has deleted its log. */
export class ChannelClosed extends Error {}

const OPEN = 'open-chan-bucket';
const STATUSES = 'outpoint-bucket';
const PEER_COMMITMENT = 'chan-commitment-key\x01';
/** That of lnd 0.21. */
const NEWEST_VERSION = 35;
const MOST_ENTRIES = 1024;

const pathOf = ({ peer, chain, outpoint }: Place): Path => [OPEN, peer, chain, outpoint];
const pointOf = (outpoint: Buffer): string =>
  `${displayHash(outpoint.subarray(0, HASH_SIZE))}:${outpoint.readUInt32BE(HASH_SIZE)}`;
const limitAfter = (failures: number): number => Math.max(16, MOST_ENTRIES / 2 ** failures);

async function find(start: Bucket, path: Path): Promise<Bucket | Buffer | undefined> {
  let found: Bucket | Buffer | undefined = start;
  for (const key of path) {
    if (!found || Buffer.isBuffer(found)) return undefined;
    found = await found.get(Buffer.from(key));
  }
  return found;
}

async function bucketAt(start: Bucket, path: Path): Promise<Bucket | undefined> {
  const found = await find(start, path);
  return Buffer.isBuffer(found) ? undefined : found;
}

async function valueAt(start: Bucket, path: Path): Promise<Buffer | undefined> {
  const found = await find(start, path);
  return Buffer.isBuffer(found) ? found : undefined;
}

async function* entriesOf(db: ChannelDb, path: Path): AsyncGenerator<Entry> {
  for (let from: Buffer = NO_BYTES; ;) {
    const entries = await db.read(
      async (root, failures) => (await (await bucketAt(root, path))?.list(from, limitAfter(failures))) ?? [],
    );
    const last = entries.at(-1);
    if (!last) return;
    // A key that is kept must not hold on to its page.
    for (const entry of entries) yield { ...entry, key: Buffer.from(entry.key) };
    from = Buffer.concat([last.key, Buffer.alloc(1)]);
  }
}

async function* bucketsOf(db: ChannelDb, path: Path, keySize: number): AsyncGenerator<Buffer> {
  for await (const { key, value } of entriesOf(db, path)) {
    // That is how lnd marks a bucket that it has moved to tables of their own.
    if (value && key.includes('tombstone')) throw movedAway('its list of channels is marked as out of use');
    if (value) continue;
    if (key.length !== keySize) throw damaged(`its list of channels has a key of ${key.length} bytes`);
    yield key;
  }
}

export const movedAway = (evidence: string): SourceError =>
  new SourceError(
    'other-kind',
    `${evidence}, so this lnd may keep its channels where this release does not look. Upgrade Bartizan`,
  );

/** On SQL, lnd leaves a closed channel's bucket behind, and only this tells it from an open one. */
async function isClosed(root: Bucket, outpoint: Buffer): Promise<boolean> {
  const status = await valueAt(root, [STATUSES, outpoint]);
  return status !== undefined && records.decodeIsClosed(status);
}

/** Undefined if it has closed. */
async function channelBucket(root: Bucket, place: Place): Promise<Bucket | undefined> {
  const bucket = await bucketAt(root, pathOf(place));
  if (bucket || (await isClosed(root, place.outpoint))) return bucket;
  throw damaged(`channel ${pointOf(place.outpoint)} has vanished without being closed`);
}

async function readChannel(root: Bucket, place: Place): Promise<Channel | undefined> {
  const bucket = (await isClosed(root, place.outpoint)) ? undefined : await channelBucket(root, place);
  if (!bucket) return undefined;
  const point = pointOf(place.outpoint);
  const record = await valueAt(bucket, ['chan-info-key']);
  if (!record) throw damaged(`channel ${point} has no record of its terms`);
  const info = records.decodeChannelInfo(record, Buffer.concat([place.chain, place.outpoint]));
  const commitment = await valueAt(bucket, [PEER_COMMITMENT]);
  if (!commitment && !info.hasLostData) throw damaged(`channel ${point} has no present state`);
  const { height = 0, peerBalance = 0 } = commitment ? records.decodeCommitment(commitment) : {};
  const beyond = await (await bucketAt(bucket, ['revocation-log']))?.list(records.encodeHeight(height), 1);
  if (beyond?.length) throw damaged(`channel ${point} has a revoked state beyond its present one`);
  return { ...info, ...place, point, revoked: height, peerBalance };
}

async function readVersion(root: Bucket): Promise<number> {
  if (await find(root, ['data-migration-tombstone'])) {
    throw new SourceError(
      'other-kind',
      "lnd has moved its data to another backend and left this behind. Give what lnd's db.backend uses now",
    );
  }
  if (!(await bucketAt(root, [OPEN])))
    throw new SourceError('other-kind', `it has no ${OPEN}. Give lnd's channel.db, under data/graph`);
  const version = await valueAt(root, ['metadata', 'dbp']);
  return version?.length === 4 ? version.readUInt32BE() : 0;
}

function networkOf(chains: Buffer[]): Network | undefined {
  const [network, other] = new Set(chains.map((chain) => networkOfChainHash(chain) ?? 'an unknown chain'));
  if (other) throw new SourceError('other-network', `it has channels on both ${network} and ${other}`);
  if (network === 'an unknown chain')
    throw new SourceError('other-network', `its channels are on ${network}`);
  return network;
}

export async function listChannels(db: ChannelDb): Promise<NodeChannels> {
  const version = await db.read(readVersion);
  // lnd's second list of its channels is read first, so that one which opens meanwhile is not missed in the other.
  const unseen = new Set<string>();
  for await (const { key, value } of entriesOf(db, [STATUSES])) {
    if (!value || key.length !== records.OUTPOINT_SIZE) throw damaged("a channel's status is not one");
    if (!records.decodeIsClosed(value)) unseen.add(key.toString('hex'));
  }

  const channels: Channel[] = [];
  const chains: Buffer[] = [];
  for await (const peer of bucketsOf(db, [OPEN], PUBLIC_KEY_SIZE)) {
    for await (const chain of bucketsOf(db, [OPEN, peer], HASH_SIZE)) {
      chains.push(chain);
      for await (const outpoint of bucketsOf(db, [OPEN, peer, chain], records.OUTPOINT_SIZE)) {
        const channel = await db.read((root) => readChannel(root, { peer, chain, outpoint }));
        if (channel) channels.push(channel);
        unseen.delete(outpoint.toString('hex'));
      }
    }
  }
  for (const outpoint of [...unseen].map((hex) => Buffer.from(hex, 'hex'))) {
    if (!(await db.read((root) => isClosed(root, outpoint))))
      throw damaged(`it calls channel ${pointOf(outpoint)} open, and does not hold it`);
  }

  const warnings = channels
    .filter(({ hasLostData }) => hasLostData)
    .map(({ point }) => `lnd has lost data of channel ${point}, whose later states cannot be checked`);
  if (version > NEWEST_VERSION) {
    const evidence = `lnd's database has version ${version}, and the newest known is ${NEWEST_VERSION}`;
    if (channels.length === 0) throw movedAway(`it has no open channel, ${evidence}`);
    warnings.push(`${evidence}: compare the channels here with lncli listchannels`);
  }
  const network = networkOf(channels.length > 0 ? channels.map(({ chain }) => chain) : chains);
  return { channels, network, warnings };
}

async function readInChannel<Result>(
  db: ChannelDb,
  channel: Channel,
  work: (bucket: Bucket, failures: number) => Promise<Result>,
): Promise<Result> {
  return db.read(async (root, failures) => {
    const bucket = await channelBucket(root, channel);
    if (!bucket) throw new ChannelClosed();
    return work(bucket, failures);
  });
}

/** The values of the states from `first` on, as far as they run without a gap. */
async function runOf(log: Bucket | undefined, first: number, limit: number): Promise<Buffer[]> {
  const entries = (await log?.list(records.encodeHeight(first), limit)) ?? [];
  const values: Buffer[] = [];
  for (const { key, value } of entries) {
    if (!value || records.decodeHeight(key) !== first + values.length) break;
    values.push(value);
  }
  return values;
}

/** Every revoked state from `first` on, in order and in batches. It may throw `ChannelClosed`. */
export async function* statesOf(db: ChannelDb, channel: Channel, first = 0): AsyncGenerator<RevokedState[]> {
  for (let next = first; next < channel.revoked;) {
    const { values, isOld } = await readInChannel(db, channel, async (bucket, failures) => {
      const limit = Math.min(limitAfter(failures), channel.revoked - next);
      // lnd began the newer log without converting the older, so a channel may have both.
      for (const name of ['revocation-log', 'revocation-log-key']) {
        const values = await runOf(await bucketAt(bucket, [name]), next, limit);
        if (values.length > 0) return { values, isOld: name !== 'revocation-log' };
      }
      throw damaged(`the log of channel ${channel.point} lacks state ${next} of ${channel.revoked}`);
    });
    yield values.map((value) =>
      isOld
        ? records.decodeOldLogEntry(next++, value, channel.dustLimit)
        : records.decodeLogEntry(next++, value),
    );
  }
}

/** It may throw `ChannelClosed`. */
export function readPeerSecrets(db: ChannelDb, channel: Channel): Promise<PeerSecret[]> {
  return readInChannel(db, channel, async (bucket) => {
    const record = await valueAt(bucket, ['revocation-state-key']);
    if (!record) throw damaged(`channel ${channel.point} has no record of its revocations`);
    return records.decodePeerSecrets(record);
  });
}
