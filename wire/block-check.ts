// What a block's Merkle root leaves open: that its leaves are transactions, and that their witnesses are true.
import { type Block, merkleRoot, merkleTree, parseBlock } from './block.js';
import { ByteReader } from './byte-reader.js';
import { WireError } from './errors.js';
import { doubleSha256, doubleSha256Into, HASH_SIZE } from './hash.js';
import { NETWORK_RULES } from './network-rules.js';
import type { Network } from './networks.js';
import { outlineTransaction } from './transaction-outline.js';

const ZEROS = Buffer.alloc(HASH_SIZE);
const NO_OUTPOINT = Buffer.concat([ZEROS, Buffer.from('ffffffff', 'hex')]);
const COMMITMENT_MARK = Buffer.from('6a24aa21a9ed', 'hex');
const COMMITMENT_SIZE = COMMITMENT_MARK.length + HASH_SIZE;

const hasWitness = (raw: Buffer): boolean => raw[4] === 0;

/** The coinbase's output script. `wtxids` are those of the other transactions, and `nonce` is its witness. */
export function commitmentScript(wtxids: readonly Buffer[], nonce: Buffer): Buffer {
  return committingTo(merkleRoot([ZEROS, ...wtxids]), nonce);
}

const committingTo = (root: Buffer, nonce: Buffer): Buffer =>
  Buffer.concat([COMMITMENT_MARK, doubleSha256(root, nonce)]);

function witnessRoot(block: Block): Buffer {
  const wtxids = Buffer.alloc((block.txids.length + 1) * HASH_SIZE);
  for (let index = 1; index < block.txids.length; index++)
    doubleSha256Into(wtxids, block.rawTransaction(index), index * HASH_SIZE);
  return merkleTree(wtxids).root;
}

/** Throws unless `raw` is a coinbase. */
function findCommitment(raw: Buffer): Buffer | undefined {
  const reader = new ByteReader(raw, 'the coinbase');
  reader.skip(hasWitness(raw) ? 6 : 4);
  // Otherwise pairs of the tree's inner nodes could pass for transactions of 64 bytes, and hide the real ones.
  if (reader.compactSize() !== 1 || !reader.bytes(NO_OUTPOINT.length).equals(NO_OUTPOINT)) {
    throw new WireError('the block does not begin with a coinbase');
  }
  reader.skip(reader.compactSize() + 4);
  let commitment: Buffer | undefined;
  for (let left = reader.compactSize(); left > 0; left--) {
    reader.skip(8);
    const script = reader.varBytes();
    if (script.length >= COMMITMENT_SIZE && COMMITMENT_MARK.compare(script, 0, COMMITMENT_MARK.length) === 0)
      commitment = script.subarray(0, COMMITMENT_SIZE);
  }
  return commitment;
}

/** Checks the coinbase and the witness commitment of a block that `parseBlock` has accepted. */
export function checkBlock(block: Block, network: Network, height: number): void {
  const coinbase = block.rawTransaction(0);
  const commitment = findCommitment(coinbase);
  // Miners wrote commitments before segwit gave them a meaning.
  const isBinding = commitment !== undefined && height >= NETWORK_RULES[network].segwitHeight;
  if (!isBinding && !block.txids.some((_, index) => hasWitness(block.rawTransaction(index)))) return;
  if (!commitment) throw new WireError('the block has witnesses, and does not commit to them');
  const [nonce, ...extra] = outlineTransaction(coinbase).witnessTail(0, 2);
  if (nonce?.length !== HASH_SIZE || extra.length > 0) {
    throw new WireError("the coinbase's witness is missing or malformed");
  }
  if (!committingTo(witnessRoot(block), nonce).equals(commitment)) {
    throw new WireError("the block's witnesses do not match its commitment");
  }
}

/** `parseBlock`, then `checkBlock`. */
export function parseCheckedBlock(raw: Uint8Array, network: Network, height: number): Block {
  const block = parseBlock(raw);
  checkBlock(block, network, height);
  return block;
}
