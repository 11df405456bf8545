// Keeps up with the node's channels: notes what it sees, warns of what is unguarded, and drops what is closed.
import { join } from 'node:path';
import type { ChannelCoverage, PenaltyKeeper } from '../client/index.js';
import { messageOf } from '../common/errors.js';
import { inOrder } from '../common/in-order.js';
import { endOf, union } from '../common/ranges.js';
import { ChannelNotes } from './channel-notes.js';
import { askChannels, askClosedChannels, askHeight, type NodeChannel } from './node-view.js';
import type { Log } from './plugin-link.js';
import { assess, type ChannelFacts } from './protection.js';
import type { Revocation } from './revocation.js';
import type { Settings } from './settings.js';
import { TAKEN_OVER } from './take-over.js';
import type { Vault } from './vault.js';

/** The channels at one moment. */
export interface Survey {
  channels: Map<string, Pick<ChannelFacts, 'count' | 'isCountKnown' | 'channel' | 'note'>>;
  /** Why the node could not be asked. The channels are then as it last gave them. */
  nodeFault: string | undefined;
}

/** Its funding output is spent, so no revoked state can be published any more. */
export const isClosed = (channel: NodeChannel | undefined): boolean =>
  channel?.state === 'ONCHAIN' || channel?.state === 'CLOSED';

export async function coverageByChannel(
  keeper: PenaltyKeeper | undefined,
): Promise<Map<string, ChannelCoverage>> {
  const all = (await keeper?.coverage()) ?? [];
  return new Map(
    all.filter(({ channelId }) => channelId !== TAKEN_OVER).map((each) => [each.channelId, each]),
  );
}

export class ChannelWatch {
  readonly #notes: ChannelNotes;
  readonly #inOrder = inOrder();
  /** For each channel, the count of revoked states by the hooks of this run. */
  readonly #hooked = new Map<string, number>();
  readonly #lastDelays = new Map<string, number>();
  readonly #warned = new Set<string>();
  #listed = new Map<string, NodeChannel>();
  #hasLoadedNotes = false;

  constructor(
    private readonly settings: Settings,
    private readonly vault: Vault,
    private readonly log: Log,
  ) {
    this.#notes = new ChannelNotes(join(settings.directory, 'channel-notes.json'));
  }

  /** Returns whether a survey should follow: at a channel's first hook, after a gap, and at a first misfit. */
  sawHook({ channelId: id, state, appointment: { toSelfDelay } }: Revocation): boolean {
    const [expected, lastDelay] = [this.#hooked.get(id), this.#lastDelays.get(id)];
    this.#lastDelays.set(id, toSelfDelay);
    this.#hooked.set(id, Math.max(expected ?? 0, state + 1));
    this.#notes.sawHook(id, state);
    return state !== expected || toSelfDelay !== lastDelay;
  }

  /** Without a keeper the folder is not ours, and is left alone. */
  survey(keeper: PenaltyKeeper | undefined): Promise<Survey> {
    return this.#inOrder(async () => {
      if (keeper && !this.#hasLoadedNotes) {
        this.#hasLoadedNotes = true;
        await this.#notes.load().catch(this.vault.warn);
      }
      const nodeFault = await this.#askNode(keeper);
      await this.vault.settled();
      const coverage = await coverageByChannel(keeper);
      if (keeper && !nodeFault) await this.#dropClosed(keeper, coverage).catch(this.vault.warn);

      const channels: Survey['channels'] = new Map();
      for (const id of new Set([...this.#listed.keys(), ...coverage.keys(), ...this.#hooked.keys()])) {
        const channel = this.#listed.get(id);
        const kept = union(...(coverage.get(id)?.kept.map(({ states }) => states) ?? []));
        const hooked = Math.max(endOf(kept), this.#hooked.get(id) ?? 0);
        if (channel && !nodeFault) this.#notes.sawChannel(channel, hooked, kept[0]?.[0]);
        channels.set(id, {
          channel,
          note: this.#notes.get(id),
          count: Math.max(hooked, channel?.revoked?.after ?? 0),
          isCountKnown:
            channel?.revoked !== undefined || this.#hooked.has(id) || (hooked === 0 && !channel?.hasPaid),
        });
      }
      if (keeper && !nodeFault) {
        this.#notes.prune((id) => channels.has(id));
        await this.#notes.save().catch(this.vault.warn);
      }
      await this.vault.settled();
      if (keeper) this.#warnOf(channels, await coverageByChannel(keeper));
      return { channels, nodeFault };
    });
  }

  async #askNode(keeper: PenaltyKeeper | undefined): Promise<string | undefined> {
    try {
      // Renewals go on even if the channels cannot be read.
      keeper?.setHeight(await askHeight(this.settings.rpcPath));
      this.#listed = await askChannels(this.settings.rpcPath);
      return undefined;
    } catch (error) {
      const fault = `the node cannot be asked about its channels: ${messageOf(error)}`;
      this.log('warn', fault);
      return fault;
    }
  }

  /** That the node does not list a channel is no proof: it may have been started from an older database. */
  async #dropClosed(keeper: PenaltyKeeper, coverage: Map<string, ChannelCoverage>): Promise<void> {
    const unlisted = [...new Set([...coverage.keys(), ...this.#hooked.keys()])].filter(
      (id) => !this.#listed.has(id),
    );
    if (unlisted.length === 0) return;
    const closed = new Set(await askClosedChannels(this.settings.rpcPath));
    for (const id of unlisted.filter((each) => closed.has(each))) {
      await keeper.drop(id);
      coverage.delete(id);
      this.#hooked.delete(id);
      this.#lastDelays.delete(id);
      this.log('info', `the channel ${id} is closed for good, and its penalties are dropped`);
    }
  }

  #warnOf(channels: Survey['channels'], coverage: Map<string, ChannelCoverage>): void {
    const none = new Set<string>();
    for (const [id, facts] of channels) {
      if (isClosed(facts.channel)) continue;
      const everyTower = new Set(coverage.get(id)?.towers.map((tower) => tower.id));
      const { reasons } = assess({
        ...facts,
        coverage: coverage.get(id),
        trusted: everyTower,
        confirmed: none,
      });
      for (const { key, text } of reasons) {
        if (key === undefined || this.#warned.has(`${id} ${key}`)) continue;
        this.#warned.add(`${id} ${key}`);
        this.log('warn', `the channel ${id} is not protected: ${text}`);
      }
    }
  }
}
