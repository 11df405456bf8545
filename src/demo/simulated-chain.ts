// A chain and a mempool in memory. Its blocks meet regtest's rules for headers and witnesses. It checks what
// spends what, but no script or amount.
import { randomBytes } from 'node:crypto';
import { commitmentScript } from '../../wire/block-check.js';
import { merkleRoot } from '../../wire/block.js';
import { compactSize, uintLE } from '../../wire/bytes.js';
import { displayHash, doubleSha256 } from '../../wire/hash.js';
import { medianTime } from '../../wire/header-rules.js';
import { NETWORK_RULES } from '../../wire/network-rules.js';
import { chainHash, type Network } from '../../wire/networks.js';
import { meetsTarget } from '../../wire/proof-of-work.js';
import {
  parseTransaction,
  serializeTransaction,
  type Outpoint,
  type Transaction,
  type TransactionInput,
  type TransactionOutput,
} from '../../wire/transaction.js';

export interface SimulatedBlock {
  /** As a node prints it. */
  hash: string;
  previousHash: string | undefined;
  height: number;
  time: number;
  transactions: Transaction[];
  raw: Buffer;
}

/** What a real node would want of a coinbase. */
interface Coinbase {
  script?: Buffer;
  payouts?: TransactionOutput[];
}

const NO_RELATIVE_LOCK = 2 ** 31;
const { limitBits: BITS } = NETWORK_RULES.regtest;
const NONCE_AT = 76;

const keyOf = ({ txid, index }: Outpoint): string => `${displayHash(txid)}:${index}`;
const now = (): number => Math.floor(Date.now() / 1000);

function makeCoinbase(
  included: Transaction[],
  { script = randomBytes(8), payouts = [] }: Coinbase,
): Transaction {
  const nonce = Buffer.alloc(32);
  const input = {
    txid: Buffer.alloc(32),
    index: 0xffffffff,
    sequence: 0,
    script,
    witness: [nonce],
  };
  const wtxids = included.map(({ raw }) => doubleSha256(raw));
  const output = { value: 0n, script: commitmentScript(wtxids, nonce) };
  return parseTransaction(
    serializeTransaction({ version: 2, lockTime: 0, inputs: [input], outputs: [...payouts, output] }),
  );
}

export class SimulatedChain {
  /** The active chain, by height. */
  readonly blocks: SimulatedBlock[] = [];
  /** By txid, as a node prints it. */
  readonly mempool = new Map<string, Transaction>();
  readonly #byHash = new Map<string, SimulatedBlock>();
  readonly #confirmed = new Map<string, { transaction: Transaction; height: number }>();
  readonly #spent = new Set<string>();

  constructor(readonly network: Network = 'regtest') {
    const hash = displayHash(chainHash(network));
    this.connect({
      hash,
      previousHash: undefined,
      height: 0,
      time: NETWORK_RULES[network].genesisTime,
      transactions: [],
      raw: Buffer.alloc(0),
    });
  }

  get tip(): SimulatedBlock {
    return this.blocks.at(-1) as SimulatedBlock;
  }

  /** Finds blocks of abandoned branches too. */
  block(hash: string): SimulatedBlock | undefined {
    return this.#byHash.get(hash);
  }

  heightOf(txid: Buffer): number | undefined {
    return this.#confirmed.get(displayHash(txid))?.height;
  }

  isUnspent(outpoint: Outpoint): boolean {
    const outputs = this.#confirmed.get(displayHash(outpoint.txid))?.transaction.outputs ?? [];
    return outpoint.index < outputs.length && !this.#spent.has(keyOf(outpoint));
  }

  /** Mines these transactions, whatever they spend. Without an argument, it mines the mempool. */
  mine(
    included: Transaction[] = [...this.mempool.values()],
    earliest = now(),
    coinbase: Coinbase = {},
  ): SimulatedBlock {
    const transactions = [makeCoinbase(included, coinbase), ...included];
    const time = Math.max(earliest, medianTime(this.blocks.slice(-11).map((block) => block.time)) + 1);
    const header = Buffer.concat([
      uintLE(4, 4, 'the version'),
      Buffer.from(this.tip.hash, 'hex').reverse(),
      merkleRoot(transactions.map(({ txid }) => txid)),
      uintLE(time, 4, 'the time'),
      uintLE(BITS, 4, 'the bits'),
      Buffer.alloc(4),
    ]);
    for (let nonce = 1; !meetsTarget(doubleSha256(header), BITS, BITS); nonce++)
      header.writeUInt32LE(nonce, NONCE_AT);
    return this.connect({
      hash: displayHash(doubleSha256(header)),
      previousHash: this.tip.hash,
      height: this.blocks.length,
      time,
      transactions,
      raw: Buffer.concat([header, compactSize(transactions.length), ...transactions.map(({ raw }) => raw)]),
    });
  }

  /** Mines blocks that leave the mempool waiting. */
  mineEmpty(count: number, time = now()): void {
    for (let mined = 0; mined < count; mined++) this.mine([], time);
  }

  /** Adds a block that extends the tip, such as one that another simulated chain mined. */
  connect(block: SimulatedBlock): SimulatedBlock {
    this.blocks.push(block);
    this.#byHash.set(block.hash, block);
    for (const transaction of block.transactions) {
      this.#confirmed.set(displayHash(transaction.txid), { transaction, height: block.height });
      for (const input of transaction.inputs) this.#spent.add(keyOf(input));
    }
    this.#evict();
    return block;
  }

  /** Abandons the top blocks; mine others to complete a reorganisation. Their transactions are dropped. */
  disconnect(depth: number): void {
    for (const { transactions } of this.blocks.splice(Math.max(1, this.blocks.length - depth))) {
      for (const { txid, inputs } of transactions) {
        this.#confirmed.delete(displayHash(txid));
        for (const input of inputs) this.#spent.delete(keyOf(input));
      }
    }
    this.#evict();
  }

  /** Offers a transaction to the mempool. Returns bitcoind's code and words if it is refused. */
  submit(transaction: Transaction): { code: number; message: string } | undefined {
    const { txid, inputs } = transaction;
    if (this.heightOf(txid) !== undefined)
      return { code: -27, message: 'Transaction already in block chain' };
    if (this.mempool.has(displayHash(txid))) return undefined;
    const taken = new Set([...this.mempool.values()].flatMap((other) => other.inputs.map(keyOf)));
    if (inputs.some((input) => taken.has(keyOf(input))))
      return { code: -26, message: 'txn-mempool-conflict' };
    if (!inputs.every((input) => this.isUnspent(input))) {
      return { code: -25, message: 'bad-txns-inputs-missingorspent' };
    }
    if (inputs.some((input) => this.#isLocked(input))) return { code: -26, message: 'non-BIP68-final' };
    this.mempool.set(displayHash(txid), transaction);
    return undefined;
  }

  #isLocked({ txid, sequence }: TransactionInput): boolean {
    return sequence < NO_RELATIVE_LOCK && (this.heightOf(txid) ?? 0) + sequence > this.blocks.length;
  }

  #evict(): void {
    for (const [txid, { inputs }] of this.mempool) {
      if (!inputs.every((input) => this.isUnspent(input))) this.mempool.delete(txid);
    }
  }
}
