// The few calls that a tower makes, with the differences between bitcoind and btcd evened out.
import * as z from 'zod';
import { BLOCK_HEADER_SIZE, type Block } from '../../../wire/block.js';
import { WireError } from '../../../wire/errors.js';
import { displayHash, doubleSha256, parseDisplayHash } from '../../../wire/hash.js';
import type { Network } from '../../../wire/networks.js';
import type { Outpoint } from '../../../wire/transaction.js';
import { HexResultReader } from './reply-readers.js';
import { NodeError, RpcClient, RpcError } from './client.js';
import type { NodeSettings } from './endpoint.js';
import { checkedBlock } from '../block-checker.js';
import { ALWAYS_KEPT } from '../network-facts.js';
import type { Coin, Header } from '../source.js';

const RPC_NOT_FOUND = -5;
const ANOTHER_HASH = 'it sent a block with another hash';

const Hash = z
  .string()
  .regex(/^[0-9a-f]{64}$/i)
  .transform(parseDisplayHash);
const AnyText = z.string();
const AnyObject = z.object({});
const Height = z.int32().nonnegative();

// btcd gives no chain work, does not say that it is syncing, and does not say how far it has pruned.
const ChainInfo = z.object({
  blocks: Height,
  bestblockhash: Hash,
  headers: Height.optional(),
  chainwork: z
    .string()
    .regex(/^[0-9a-f]+$/i)
    .transform((hex) => BigInt(`0x${hex}`))
    .optional(),
  initialblockdownload: z.boolean().optional(),
  pruned: z.boolean().optional(),
  pruneheight: Height.optional(),
});
const HeaderReply = z
  .object({
    height: Height,
    time: z.number(),
    confirmations: z.number().optional(),
    previousblockhash: Hash.optional().catch(undefined),
  })
  .transform(({ height, time, confirmations, previousblockhash }): Header => ({
    height,
    time,
    isStale: confirmations === -1,
    previousHash: previousblockhash,
  }));
const CoinReply = z
  .object({ bestblock: Hash, confirmations: Height })
  .transform(({ bestblock, confirmations }): Coin => ({ tipHash: bestblock, depth: confirmations }));
const NetworkInfo = z.object({ networkactive: z.boolean().optional(), connections: z.number().optional() });
// The least fee rate that a peer wants: bitcoind's `minfeefilter` is in BTC/kvB, btcd's `feefilter` in sat/kvB.
const Peer = z.object({
  relaytxes: z.boolean().optional(),
  minfeefilter: z.number().optional(),
  feefilter: z.number().optional(),
});

export type NetworkInfo = z.infer<typeof NetworkInfo>;
export type Peer = z.infer<typeof Peer>;
export type ChainInfo = z.infer<typeof ChainInfo>;

const isNotFound = (error: unknown): boolean => error instanceof RpcError && error.code === RPC_NOT_FOUND;

export class NodeApi {
  readonly #rpc: RpcClient;
  #lastFirstKept = 0;

  constructor(
    private readonly settings: NodeSettings,
    timeoutMs: number,
  ) {
    this.#rpc = new RpcClient(settings, timeoutMs);
  }

  chainInfo(): Promise<ChainInfo> {
    return this.#rpc.call('getblockchaininfo', [], ChainInfo);
  }

  /** Resolves at the next change of tip, or after `ms`. */
  async waitForBlock(ms: number): Promise<void> {
    await this.#rpc.call('waitfornewblock', [ms], AnyObject);
  }

  hashAt(height: number): Promise<Buffer> {
    return this.#rpc.call('getblockhash', [height], Hash);
  }

  header(hash: Buffer): Promise<Header> {
    return this.#rpc.call('getblockheader', [displayHash(hash)], HeaderReply);
  }

  async findHeader(hash: Buffer): Promise<Header | undefined> {
    try {
      return await this.header(hash);
    } catch (error) {
      // The second is btcd's answer for a block off its main chain.
      if (isNotFound(error) || (error instanceof RpcError && /not in the main chain/.test(error.words)))
        return undefined;
      throw error;
    }
  }

  async #rawBlock(hash: Buffer): Promise<Buffer> {
    const reader = new HexResultReader();
    await this.#rpc.call('getblock', [displayHash(hash), 0], AnyText, { reader });
    return reader.bytes();
  }

  /** Checked against its hash, its Merkle root and its witness commitment. */
  async block(hash: Buffer, network: Network, height: number): Promise<Block> {
    const raw = await this.#rawBlock(hash);
    try {
      const block = await checkedBlock({ raw, network, height });
      if (block.hash.equals(hash)) return block;
    } catch (error) {
      if (!(error instanceof WireError)) throw error;
      throw new NodeError('faulty', `it sent a damaged block: ${error.message}`);
    }
    throw new NodeError('faulty', ANOTHER_HASH);
  }

  /** An output that is confirmed and unspent in the node's chain, whatever its mempool holds. */
  coin({ txid, index }: Outpoint): Promise<Coin | null> {
    return this.#rpc.call('gettxout', [displayHash(txid), index, false], CoinReply.nullable());
  }

  /** Resolves to the txid. That is no proof of a broadcast: see offer.ts. */
  send(raw: Buffer, { isPenalty = true } = {}): Promise<Buffer> {
    // A fee rate limit of 0 is none: the victim signed this fee, and the alternative is to lose everything.
    const noFeeLimit = this.settings.kind === 'bitcoind' ? [0] : [];
    return this.#rpc.call('sendrawtransaction', [raw.toString('hex'), ...noFeeLimit], Hash, { isPenalty });
  }

  /** Whether the transaction's first output is unspent, in the mempool or in the chain. */
  async showsFirstOutput(txid: Buffer): Promise<boolean> {
    return (await this.#rpc.call('gettxout', [displayHash(txid), 0, true], AnyObject.nullable())) !== null;
  }

  /** Undefined from btcd, which lacks the call. */
  async networkInfo(): Promise<NetworkInfo | undefined> {
    return this.settings.kind === 'btcd' ? undefined : this.#rpc.call('getnetworkinfo', [], NetworkInfo);
  }

  peers(): Promise<Peer[]> {
    return this.#rpc.call('getpeerinfo', [], z.array(Peer));
  }

  connectionCount(): Promise<number> {
    return this.#rpc.call('getconnectioncount', [], z.number());
  }

  async hasBlock(hash: Buffer): Promise<boolean> {
    try {
      const header = (await this.#rawBlock(hash)).subarray(0, BLOCK_HEADER_SIZE);
      if (!doubleSha256(header).equals(hash)) throw new NodeError('faulty', ANOTHER_HASH);
      return true;
    } catch (error) {
      if (isNotFound(error)) return false;
      throw error;
    }
  }

  /** If `error`, from asking for the block at `height`, was due to pruning: the first block that is kept. */
  async firstKeptAbove(height: number, error: unknown): Promise<number | undefined> {
    if (!(error instanceof RpcError)) return undefined;
    const { pruned, pruneheight, blocks } = await this.chainInfo();
    if (pruneheight !== undefined) return pruneheight > height ? pruneheight : undefined;
    if (!pruned || !isNotFound(error) || height > blocks - ALWAYS_KEPT) return undefined;

    let missing = height;
    let kept = blocks;
    // The last answer is usually still right, and two probes show that.
    const guesses = [this.#lastFirstKept, this.#lastFirstKept - 1];
    while (kept - missing > 1) {
      const probe = guesses.find((guess) => guess > missing && guess < kept) ?? (missing + kept) >> 1;
      if (await this.hasBlock(await this.hashAt(probe))) kept = probe;
      else missing = probe;
    }
    return (this.#lastFirstKept = kept);
  }

  close(): void {
    this.#rpc.close();
  }
}
