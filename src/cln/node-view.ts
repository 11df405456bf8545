// What the node says of the chain and of its channels.
import * as z from 'zod';
import { askNode, NodeRefusal } from './node-rpc.js';
import { channelId, shaped } from './shapes.js';
import { countRevoked } from './static-backup.js';

export interface NodeChannel {
  id: string;
  shortId: string | undefined;
  peerId: string | undefined;
  state: string;
  /** The blocks that the peer must wait, which a penalty's script must state. */
  theirDelay: number;
  ourDelay: number;
  funding: string | undefined;
  /** Each state now has a commitment for each of several funding transactions. */
  hasRivalFundings: boolean;
  hasSpliced: boolean;
  /** We have paid the peer to lock its funds, which lengthens its delay. */
  isLeased: boolean;
  peerHasHadOnlyDust: boolean;
  hasPaid: boolean;
  /** Counted before and after the rest was read. Undefined if the node does not tell. */
  revoked: { before: number; after: number } | undefined;
}

const SPLICING = 'CHANNELD_AWAITING_SPLICE';

/** Older releases write "1000msat". */
const amount = z.union([z.number(), z.string().transform((text) => parseInt(text, 10))]).optional();

const listedChannel = z.object({
  channel_id: channelId,
  short_channel_id: z.string().nullish(),
  peer_id: z.string().optional(),
  state: z.string(),
  their_to_self_delay: z.int(),
  our_to_self_delay: z.int(),
  funding_txid: z.string().optional(),
  inflight: z.array(z.unknown()).default([]),
  state_changes: z.array(z.object({ new_state: z.string().optional() })).default([]),
  funding: z.object({ fee_paid_msat: amount }).optional(),
  total_msat: amount,
  min_to_us_msat: amount,
  dust_limit_msat: amount,
  in_payments_offered: z.number().default(0),
  out_payments_offered: z.number().default(0),
});

function describeChannel(listed: z.infer<typeof listedChannel>): Omit<NodeChannel, 'revoked'> {
  const { state, total_msat: total = Infinity, min_to_us_msat: ourLeast = 0 } = listed;
  // A dual-funded channel lists its one funding transaction there until it confirms.
  const isOpening = state.startsWith('DUALOPEND');
  return {
    id: listed.channel_id,
    shortId: listed.short_channel_id ?? undefined,
    peerId: listed.peer_id,
    state,
    theirDelay: listed.their_to_self_delay,
    ourDelay: listed.our_to_self_delay,
    funding: listed.funding_txid,
    hasRivalFundings: state === SPLICING || listed.inflight.length > (isOpening ? 1 : 0),
    hasSpliced: listed.state_changes.some((change) => change.new_state === SPLICING),
    isLeased: listed.funding?.fee_paid_msat !== undefined,
    peerHasHadOnlyDust: total - ourLeast <= (listed.dust_limit_msat ?? 0),
    hasPaid: listed.in_payments_offered + listed.out_payments_offered > 0,
  };
}

async function askCounts(rpcPath: string): Promise<Map<string, number>> {
  try {
    const { scb } = await askNode(
      rpcPath,
      'staticbackup',
      z.object({ scb: z.array(z.string()).default([]) }),
    );
    return countRevoked(scb);
  } catch (error) {
    if (error instanceof NodeRefusal) return new Map();
    throw error;
  }
}

export async function askHeight(rpcPath: string): Promise<number> {
  return (await askNode(rpcPath, 'getinfo', z.object({ blockheight: z.int() }))).blockheight;
}

export async function askChannels(rpcPath: string): Promise<Map<string, NodeChannel>> {
  const countsBefore = await askCounts(rpcPath);
  const listing = z.object({ channels: z.array(z.looseObject({ state: z.string() })) });
  const { channels: all } = await askNode(rpcPath, 'listpeerchannels', listing);
  const countsAfter = await askCounts(rpcPath);

  const channels = new Map<string, NodeChannel>();
  // The others are still being negotiated, and have no state to revoke.
  for (const listed of all.filter(({ state }) => !/^(OPENINGD|DUALOPEND_OPEN_.*)$/.test(state))) {
    const channel = describeChannel(
      shaped(listedChannel, listed, 'a channel of listpeerchannels is malformed'),
    );
    const after = countsAfter.get(channel.id);
    const revoked = after === undefined ? undefined : { before: countsBefore.get(channel.id) ?? 0, after };
    channels.set(channel.id, { ...channel, revoked });
  }
  return channels;
}

/** The node lists a channel here once its closing is 100 blocks deep. */
export async function askClosedChannels(rpcPath: string): Promise<string[]> {
  const listing = z.object({ closedchannels: z.array(z.object({ channel_id: channelId })) });
  return (await askNode(rpcPath, 'listclosedchannels', listing)).closedchannels.map(
    (each) => each.channel_id,
  );
}
