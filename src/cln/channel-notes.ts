// What only watching a channel over time can tell: which states came before us, had only dust, or met a splice.
// Notes that are stale or lost can make a guarded state count as unguarded, and never the reverse.
import * as z from 'zod';
import { messageOf } from '../common/errors.js';
import { readIfPresent, replaceFile } from '../common/files.js';
import { span, union, type Ranges } from '../common/ranges.js';
import type { NodeChannel } from './node-view.js';
import { shaped } from './shapes.js';

const note = z.object({
  /** The states below this were revoked when we first saw the channel. */
  firstSeenAt: z.int(),
  /** In the states below this the peer had only dust. */
  dustBelow: z.int(),
  /** The funding transaction, and the first state that was unrevoked when we last saw it without a rival. */
  funding: z.string().optional(),
  aloneAt: z.int(),
  /** The states whose penalty may be for a commitment on another funding transaction. */
  spliced: z.array(z.tuple([z.int(), z.int()])),
});
export type ChannelNote = z.infer<typeof note>;

const file = z.object({ version: z.literal(1), channels: z.record(z.string(), note) });

/** The current state, and one that may be signed already, keep their old commitments until they are revoked. */
const UNREVOKED_STATES = 2;

/** With those of a splice that is under way. */
export function splicedStates({ spliced, aloneAt }: ChannelNote, channel: NodeChannel): Ranges {
  return channel.hasRivalFundings ? union(spliced, span(aloneAt, Infinity)) : spliced;
}

export class ChannelNotes {
  readonly #notes = new Map<string, ChannelNote>();
  /** The channels that we have watched, in this run, since their peers had only dust. */
  readonly #dustSoFar = new Set<string>();
  readonly #hooked = new Set<string>();
  #saved = '';

  constructor(private readonly path: string) {}

  async load(): Promise<void> {
    try {
      const text = await readIfPresent(this.path);
      const channels = text === undefined ? {} : shaped(file, JSON.parse(text), '').channels;
      for (const [id, each] of Object.entries(channels)) this.#notes.set(id, each);
    } catch (cause) {
      throw new Error(`${this.path} cannot be read, and is made anew: ${messageOf(cause)}`, { cause });
    }
  }

  async save(): Promise<void> {
    const text = `${JSON.stringify({ version: 1, channels: Object.fromEntries(this.#notes) })}\n`;
    if (text !== this.#saved) await replaceFile(this.path, text);
    this.#saved = text;
  }

  get(id: string): ChannelNote | undefined {
    return this.#notes.get(id);
  }

  /** Forgets the channels that `isWanted` does not name. */
  prune(isWanted: (id: string) => boolean): void {
    for (const id of this.#notes.keys()) if (!isWanted(id)) this.#notes.delete(id);
  }

  /** The first hook of a channel ends its states of dust, for which the node calls none. */
  sawHook(id: string, state: number): void {
    const known = this.#notes.get(id);
    if (this.#dustSoFar.delete(id) && known) known.dustBelow = state;
    this.#hooked.add(id);
  }

  /** `hooked` is the count of revoked states by the hooks alone, and `firstHook` the lowest that had one. */
  sawChannel(channel: NodeChannel, hooked: number, firstHook: number | undefined): void {
    const { id, funding, hasRivalFundings, hasSpliced } = channel;
    const { before, after } = channel.revoked ?? { before: firstHook ?? 0, after: hooked };
    const isNew = !this.#notes.has(id);
    const known = this.#notes.get(id) ?? {
      firstSeenAt: Math.min(before, firstHook ?? Infinity),
      dustBelow: 0,
      funding,
      aloneAt: 0,
      spliced: [],
    };
    this.#notes.set(id, known);

    if (hasRivalFundings) {
      // After a fee bump of a dual-funded opening, the node has a penalty for the first candidate alone.
      if (channel.state.startsWith('DUALOPEND')) known.spliced = union(known.spliced, span(0, 1));
      // It may have been spliced before, so all its states are in doubt even if this one is given up.
      else if (isNew) known.funding = undefined;
    } else {
      if (known.funding !== funding || (isNew && hasSpliced))
        known.spliced = union(known.spliced, span(known.aloneAt, after + UNREVOKED_STATES));
      known.funding = funding;
      known.aloneAt = before;
    }

    const hasHadNoHook = hooked === 0 && !this.#hooked.has(id);
    if (!channel.revoked || hasSpliced || hasRivalFundings || !hasHadNoHook) return;
    if (channel.peerHasHadOnlyDust) this.#dustSoFar.add(id);
    // We have been here since, so any state with more than dust would have had its hook.
    if (this.#dustSoFar.has(id)) known.dustBelow = after;
  }
}
