// Writes small bbolt files, so that the default suite needs no lnd. test/e2e reads the real thing.
import { randomBytes } from 'node:crypto';
import { u64BE, uintBE, varBytes } from '../../wire/bytes.js';

const u64 = (value) => u64BE(BigInt(value), 'number').reverse();
const u32s = (...values) => Buffer.concat(values.map((value) => uintBE(value, 4, 'number').reverse()));
const u16 = (value) => uintBE(value, 2, 'number');

function node(id, isLeaf, elements, pageSize) {
  let position = 16 * elements.length;
  const table = elements.map(({ key, value, isBucket, page }, index) => {
    const offset = position - 16 * index;
    position += key.length + (isLeaf ? value.length : 0);
    return isLeaf
      ? u32s(Number(isBucket), offset, key.length, value.length)
      : Buffer.concat([u32s(offset, key.length), u64(page)]);
  });
  const header = u32s(
    (isLeaf ? 2 : 1) + elements.length * 2 ** 16,
    Math.ceil((16 + position) / pageSize) - 1,
  );
  return Buffer.concat([
    u64(id),
    header,
    ...table,
    ...elements.flatMap(({ key, value }) => (isLeaf ? [key, value] : key)),
  ]);
}

/** Gives the meta page at `offset` the checksum of what it now holds. */
export function sealMeta(file, offset) {
  let hash = 0xcbf29ce484222325n;
  for (const byte of file.subarray(offset + 16, offset + 72)) {
    hash = BigInt.asUintN(64, (hash ^ BigInt(byte)) * 0x100000001b3n);
  }
  file.writeBigUInt64LE(hash, offset + 72);
}

/** A bucket is a list of [key, bytes or bucket]. Page 1 is the newer meta page; page 0 shows an empty database. */
export function boltFile(root, { pageSize = 4096, fanOut = 4 } = {}) {
  const pages = [];
  let pageCount = 2;
  const store = (isLeaf, elements) => {
    const page = pageCount;
    const bytes = node(page, isLeaf, elements, pageSize);
    pageCount += Math.ceil(bytes.length / pageSize);
    pages.push(Buffer.concat([bytes], (pageCount - page) * pageSize));
    return { key: elements[0]?.key, page };
  };
  const tree = (elements, isLeaf = true) => {
    if (elements.length <= fanOut) return store(isLeaf, elements).page;
    const groups = Array.from({ length: Math.ceil(elements.length / fanOut) }, (_, index) =>
      store(isLeaf, elements.slice(index * fanOut, (index + 1) * fanOut)),
    );
    return tree(groups, false);
  };
  const elementsOf = (bucket) =>
    bucket
      .map(([key, value]) => ({ key: Buffer.from(key), isBucket: Array.isArray(value), value }))
      .sort((a, b) => a.key.compare(b.key))
      .map((element) => (element.isBucket ? { ...element, value: nested(element.value) } : element));
  const nested = (bucket) => {
    const elements = elementsOf(bucket);
    const inline = elements.length <= 1 && !elements[0]?.isBucket;
    return Buffer.concat(
      inline ? [Buffer.alloc(16), node(0, true, elements, pageSize)] : [u64(tree(elements)), u64(0)],
    );
  };
  const roots = [tree([]), tree(elementsOf(root))];
  const metas = roots.map((page, id) => {
    const fields = [
      u64(id),
      u32s(4, 0, 0xed0cdaed, 2, pageSize, 0),
      ...[page, 0, 2n ** 64n - 1n, pageCount, id].map(u64),
    ];
    const meta = Buffer.concat(fields, pageSize);
    sealMeta(meta, 0);
    return meta;
  });
  return Buffer.concat([...metas, ...pages]);
}

export const sourceOf = (bytes) => ({
  size: bytes.length,
  read: (offset, length) => bytes.subarray(offset, offset + length),
});

export function randomUpdates(count, first = 1, size = 314) {
  return Array.from({ length: count }, (_, index) => ({
    seq: first + index,
    hint: randomBytes(16),
    blob: randomBytes(size),
  }));
}

export function randomSession(updateCount, terms = {}) {
  const defaults = { blobType: 6, maxUpdates: 1024, rewardRate: 0, sweepFeeRate: 2500 };
  const updates = randomUpdates(updateCount, 1, terms.blobType >= 10 ? 340 : 314);
  return { clientKey: Buffer.concat([Buffer.from([2]), randomBytes(32)]), ...defaults, updates, ...terms };
}

/** The buckets of a watchtower.db, by name. */
export function lndBuckets(sessions, tip = undefined) {
  const byHint = new Map();
  const records = sessions.map(({ clientKey, updates, ...terms }) => {
    for (const { seq, hint, blob } of updates) {
      const record = Buffer.concat([clientKey, u16(seq), u16(seq - 1), hint, varBytes(blob)]);
      byHint.set(hint.toString('hex'), [...(byHint.get(hint.toString('hex')) ?? []), [clientKey, record]]);
    }
    const reward = u64BE(BigInt(terms.rewardRate), 'reward');
    const policy = [
      u16(terms.blobType),
      u16(terms.maxUpdates),
      reward,
      u64BE(BigInt(terms.sweepFeeRate), 'rate'),
    ];
    const applied = updates.at(-1)?.seq ?? 0;
    return [
      clientKey,
      Buffer.concat([clientKey, ...policy, u16(applied), u16(Math.max(applied - 1, 0)), Buffer.from([0])]),
    ];
  });
  return {
    'metadata-bucket': [['version', Buffer.alloc(4)]],
    'sessions-bucket': records,
    'updates-bucket': [...byHint].map(([hint, entries]) => [Buffer.from(hint, 'hex'), entries]),
    'update-index-bucket': sessions.map(({ clientKey, updates }) => [
      clientKey,
      updates.map(({ hint }) => [hint, Buffer.alloc(0)]),
    ]),
    'lookout-tip-bucket': tip ? [['lookout-tip', Buffer.concat([tip, uintBE(500, 4, 'height')])]] : [],
  };
}

/** `tip` is the hash of the last scanned block. */
export function lndTowerFile(sessions, { tip = undefined, ...layout } = {}) {
  return boltFile(Object.entries(lndBuckets(sessions, tip)), layout);
}
