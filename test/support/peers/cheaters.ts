// Channel partners who publish revoked states that the busy clients have backed up.
import { makeRevokedState } from '../../../src/demo/revoked-state.js';
import { BLOB_TYPES } from '../../../wire/blob.js';
import { displayHash } from '../../../wire/hash.js';
import { SWEEP_FEE_RATE } from './busy-clients.js';
import { waitFor } from './daemon.js';

const OUTPUTS = ['both', 'toLocal', 'toRemote'] as const;
const POLLS_A_BLOCK = 10;

/** `chain` comes from staged-chains.ts, and `clients` from startBusyClients. */
export class Cheaters {
  /** The revoked states that are out. */
  published = [];
  #revoked = 0;

  constructor(
    private readonly chain,
    private readonly clients,
  ) {}

  /** The next state, of another shape each time. Its `backUp` resolves at the tower's ok. */
  revoke() {
    const seed = this.#revoked++;
    const state = makeRevokedState({
      seed,
      blobType: BLOB_TYPES[seed % BLOB_TYPES.length],
      outputs: OUTPUTS[seed % OUTPUTS.length],
      sweepFeeRate: SWEEP_FEE_RATE,
      funding: this.chain.fundings[seed],
    });
    return { ...state, backUp: () => this.clients.backUp(state) };
  }

  /** Mines these breaches in one block, with any earlier ones that a reorganisation or a restart dropped. */
  async mine(...states) {
    this.published.push(...states);
    for (const state of await this.#unpunishedStates()) await this.chain.publish(state.breach);
    await this.chain.mine();
  }

  /** Mines a breach as the last transaction of a block that holds `others`. */
  async mineBehind(others, state) {
    this.published.push(state);
    await this.chain.mineOnly([...others, state.breach]);
  }

  async #unpunishedStates() {
    const states = [];
    for (const state of this.published) if (!(await this.chain.isUnspent(state.justice))) states.push(state);
    return states;
  }

  /** Mines on until every penalty is confirmed, or the time is up. Resolves to the breaches that went free. */
  async unpunished(timeoutMs = 90_000) {
    const end = Date.now() + timeoutMs;
    let polls = 0;
    const states = await waitFor(
      'the penalties',
      async () => {
        if (polls++ % POLLS_A_BLOCK === 0) await this.mine();
        const left = await this.#unpunishedStates();
        return (left.length === 0 || Date.now() > end) && left;
      },
      2 * timeoutMs,
    );
    return states.map(({ breach }) => displayHash(breach.txid));
  }
}
