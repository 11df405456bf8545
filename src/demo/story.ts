// The demo's story: two backups, two breaches, two penalties. What it says of the tower, it has read there.
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { displayHash } from '../../wire/hash.js';
import { breachLocator } from '../../wire/teos.js';
import { parseTransaction, serializeTransaction, type Transaction } from '../../wire/transaction.js';
import { BackupClient, type QueuedBackup } from '../client/backup-client.js';
import { makeUpdate } from '../client/wtwire-session.js';
import { Cleanup } from '../common/cleanup.js';
import { OperatorError } from '../common/errors.js';
import type { ProtocolName } from '../common/events.js';
import { listBreaches, type ReportedBreach } from '../store/breaches/reports.js';
import { readSessionTotals } from '../store/lnd/session-reports.js';
import type { BreachState } from '../store/db/tables/watch.js';
import { readTeosTotals } from '../store/teos/reports.js';
import { readWatchStatus } from '../store/watch/status.js';
import { Narrator } from './narrator.js';
import { ANYONE_CAN_SPEND, makeRevokedState, type RevokedState } from './revoked-state.js';
import { buildStage, type Stage, type StageOptions } from './stage.js';

interface Channel {
  owner: 'Alice' | 'Carol';
  protocol: ProtocolName;
  funding: Transaction;
  capacity: bigint;
  /** The state that Mallory will publish. */
  state: RevokedState;
}

const FINAL_DEPTH = 100;

const sats = (amount: bigint | number | null): string => `${amount?.toLocaleString('en-US')} sat`;
const brief = (hex: string): string => `${hex.slice(0, 16)}…`;
const briefId = (txid: Buffer): string => brief(displayHash(txid));
const failure = (cause: string): Error => new OperatorError(`the demo failed: ${cause}`);

function makeChannel(owner: Channel['owner'], protocol: ProtocolName, capacity: bigint): Channel {
  const input = {
    txid: randomBytes(32),
    index: 0,
    sequence: 0xffffffff,
    script: Buffer.alloc(0),
    witness: [],
  };
  const outputs = [{ value: capacity, script: ANYONE_CAN_SPEND.script }];
  const funding = parseTransaction(
    serializeTransaction({ version: 2, lockTime: 0, inputs: [input], outputs }),
  );
  const state = makeRevokedState({
    funding: { txid: funding.txid, index: 0, value: capacity },
    seed: randomBytes(16).toString('hex'),
  });
  return { owner, protocol, funding, capacity, state };
}

class Story {
  readonly #alice = makeChannel('Alice', 'lnd', 1_000_000n);
  readonly #carol = makeChannel('Carol', 'teos', 2_500_000n);
  readonly #channels = [this.#alice, this.#carol];

  constructor(
    private readonly stage: Stage,
    private readonly client: BackupClient,
    private readonly narrator: Narrator,
  ) {}

  async open(): Promise<void> {
    const { stage, narrator } = this;
    const { scannedHeight } = await stage.observe('the tower to read the chain', async () => {
      const status = await readWatchStatus(stage.db);
      return status.watching && status.scannedHeight === stage.chain.tip.height && status;
    });
    const ports = `wtwire on ${stage.wtwireUri.split('@')[1]}, teos on ${stage.teosUri.split('@')[1]}`;
    await narrator.say('tower', `is watching, at simulated block ${scannedHeight}`, ports);

    await narrator.scene('Two channels with Mallory');
    for (const { owner, protocol, capacity } of this.#channels) {
      const node = protocol === 'lnd' ? 'an lnd node' : 'a Core Lightning node';
      await narrator.say(owner, `stands for ${node}, and opens a channel of ${sats(capacity)}`);
    }
    const { height } = stage.chain.mine(this.#channels.map(({ funding }) => funding));
    await narrator.say('chain', `simulated block ${height} holds both`);
  }

  async backUp(): Promise<void> {
    const { stage, client, narrator } = this;
    await narrator.scene('Each payment revokes a state, which is backed up');

    const { blobType, sweepFeeRate, breach, kit } = this.#alice.state;
    const terms = { blobType, sweepFeeRate: Number(sweepFeeRate) };
    const update = makeUpdate({ ...terms, breachTxid: breach.txid, kit });
    await client.openSession(stage.wtwireUri, terms);
    await this.#deliver(await client.queueUpdate(update));
    const sent = `hint ${update.hint.toString('hex')}, ${update.blob.length} encrypted bytes`;
    await narrator.say('Alice', 'opens a wtwire session and sends an update', sent);

    const { breach: dispute, justice, csvDelay } = this.#carol.state;
    await client.register(stage.teosUri);
    await this.#deliver(
      await client.queueAppointment({
        breachTxid: dispute.txid,
        penaltyTx: justice.raw,
        toSelfDelay: csvDelay,
      }),
    );
    const locator = `locator ${breachLocator('rust', dispute.txid).toString('hex')}`;
    await narrator.say('Carol', "sends a teos appointment, and verifies the tower's receipt", locator);

    const [{ updates }, { appointments }] = await Promise.all([
      readSessionTotals(stage.db),
      readTeosTotals(stage.db),
    ]);
    await narrator.say(
      'tower',
      `has ${updates} update and ${appointments} appointment on disk`,
      'It can read neither: the key is the id of a transaction it has never seen.',
    );
  }

  async cheat(): Promise<void> {
    const { stage, narrator } = this;
    await narrator.scene('Alice and Carol go offline, and Mallory cheats');
    for (const { owner, state } of this.#channels) {
      const refusal = stage.chain.submit(state.breach);
      if (refusal) throw failure(`the simulated node refused the breach: ${refusal.message}`);
      const stakes = `${briefId(state.breach.txid)}, hers to keep after ${state.csvDelay} blocks`;
      await narrator.say('Mallory', `publishes a revoked state of ${owner}'s channel`, stakes);
    }
    await narrator.say('chain', `simulated block ${stage.chain.mine().height} holds both breaches`);

    await narrator.scene('The tower strikes');
    for (const channel of this.#channels) {
      const { breach_height, deadline_height, fee } = await this.#reached(channel, 'sent');
      const { justice } = channel.state;
      // The simulated node checks no signature, so the bytes are compared with those that the owner signed.
      if (!stage.chain.mempool.get(displayHash(justice.txid))?.raw.equals(justice.raw)) {
        throw failure(`the node does not hold the penalty that ${channel.owner} signed`);
      }
      await narrator.say(
        'tower',
        `finds ${channel.owner}'s breach in block ${breach_height}, and sends the penalty`,
        `${briefId(justice.txid)}, fee ${sats(fee)}, due before block ${deadline_height}`,
      );
    }
  }

  /** Resolves to the satoshis recovered. */
  async punish(): Promise<number> {
    const { stage, narrator } = this;
    await narrator.scene('Justice');
    await narrator.say('chain', `simulated block ${stage.chain.mine().height} is mined`);
    let recovered = 0;
    for (const channel of this.#channels) {
      const { amount, spent_height } = await this.#reached(channel, 'confirmed');
      recovered += amount ?? 0;
      await narrator.say(
        'tower',
        `sees the penalty in block ${spent_height}: ${sats(amount)} go to ${channel.owner}`,
      );
    }
    const { status } = await (
      await this.client.teos()
    ).getAppointment(breachLocator('rust', this.#carol.state.breach.txid));
    if (status !== 'dispute_responded') throw failure(`the tower says that Carol's appointment is ${status}`);
    await narrator.say('Carol', `is back, asks the tower, and hears "${status}"`);

    stage.chain.mineEmpty(FINAL_DEPTH);
    await narrator.say('chain', `${FINAL_DEPTH} more simulated blocks pass, up to ${stage.chain.tip.height}`);
    for (const channel of this.#channels) await this.#reached(channel, 'final');
    await narrator.say('tower', 'marks both penalties final, and only now lets go');
    return recovered;
  }

  async #deliver({ towerIds }: QueuedBackup): Promise<void> {
    for (const id of towerIds) {
      const { delivered, lastError } = await this.client.deliver(id);
      if (delivered === 0) throw failure(lastError ?? 'the tower refused the backup');
    }
  }

  #reached({ owner, protocol }: Channel, state: BreachState): Promise<ReportedBreach> {
    return this.stage.observe(`${owner}'s penalty to be ${state}`, async () => {
      const breaches = await listBreaches(this.stage.db, { limit: this.#channels.length }, {});
      return breaches.find((breach) => breach.protocol === protocol && breach.state === state);
    });
  }
}

/** Rejects unless both penalties confirm. Leaves nothing behind, however it ends. */
export async function runDemo(options: StageOptions & { isPaced: boolean }): Promise<void> {
  const narrator = new Narrator(options.isPaced, options.signal);
  narrator.banner('Bartizan demo, on a SIMULATED chain', [
    'The tower, its Postgres, the protocols and the signatures are real.',
    'The Bitcoin node, its blocks and its coins are made up.',
  ]);
  const cleanup = new Cleanup();
  let recovered: number;
  try {
    await narrator.scene('A tower starts, in a temporary directory');
    const stage = await buildStage(options, cleanup);
    const client = await BackupClient.open({
      directory: join(stage.directory, 'client'),
      network: 'regtest',
    });
    const story = new Story(stage, client, narrator);
    await story.open();
    await story.backUp();
    await story.cheat();
    recovered = await story.punish();
  } finally {
    await cleanup.run();
  }
  narrator.banner(`Both breaches were punished: ${sats(recovered)} (simulated) recovered`, [
    'The temporary directory is gone. To guard real channels: bartizan serve',
  ]);
}
