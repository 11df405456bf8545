// Channels between two lnd nodes: opening, paying, backing up and cheating.
import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { waitFor } from './daemon.js';

/** lncli's names for the channels with blob types 2, 6, 10 and 26. */
export const CHANNEL_TYPES = ['tweakless', 'anchors', 'taproot-staging', 'taproot'];

const COINBASE_MATURITY = 100;

async function connect(from, to) {
  await waitFor('the nodes to connect', async () => {
    const { peers } = await from.cli('listpeers');
    if (peers.some((peer) => peer.pub_key === to.pubkey)) return true;
    await from.cli('connect', `${to.pubkey}@${to.address}`);
    return false;
  });
}

/** Connects two nodes, and resolves to the opener's list of channels once `count` are active on both sides. */
export async function activeChannels(opener, partner, count) {
  await connect(opener, partner);
  const active = async (lnd, peer) =>
    (await lnd.cli('listchannels', '--active_only', `--peer=${peer.pubkey}`)).channels;
  return waitFor(`${count} active channels`, async () => {
    const [ours, theirs] = await Promise.all([active(opener, partner), active(partner, opener)]);
    return ours.length === count && theirs.length === count && ours;
  });
}

/**
 * Mines coins for `opener` (`node` is a bitcoind) and opens one private channel of each type. Resolves to
 * their entries in `lncli listchannels`, in the order of `types` and each with its `type`.
 */
export async function openChannels(node, opener, partner, { types = CHANNEL_TYPES, size = 1_000_000 } = {}) {
  const { address } = await opener.cli('newaddress', 'p2wkh');
  // One coin for each channel, and one as the reserve that anchors need.
  await node.mine(types.length + 1, address);
  await node.mine(COINBASE_MATURITY);
  await Promise.all([opener.synced(), partner.synced()]);
  await connect(opener, partner);
  const txids = [];
  for (const type of types) {
    const terms = [`--channel_type=${type}`, `--local_amt=${size}`, '--private', '--sat_per_vbyte=2'];
    txids.push((await opener.cli('openchannel', `--node_key=${partner.pubkey}`, ...terms)).funding_txid);
  }
  await waitFor('the funding transactions', async () => {
    const mempool = await node.rpc('getrawmempool');
    return txids.every((txid) => mempool.includes(txid));
  });
  await node.mine(6);
  const channels = await activeChannels(opener, partner, types.length);
  return types.map((type, index) => ({
    ...channels.find((channel) => channel.channel_point.startsWith(txids[index])),
    type,
  }));
}

/** Pays through one channel, and waits until neither side has an HTLC left. */
export async function pay(payer, payee, channel, satoshis) {
  const { payment_request: invoice } = await payee.cli('addinvoice', `--amt=${satoshis}`);
  // A channel is listed as active a moment before the router can use it.
  await waitFor('the payment', () =>
    payer.cli('payinvoice', '--force', `--outgoing_chan_id=${channel.scid}`, invoice),
  );
  for (const lnd of [payer, payee]) {
    await waitFor('the HTLC to settle', async () =>
      (await lnd.cli('listchannels')).channels.every((entry) => entry.pending_htlcs.length === 0),
    );
  }
}

/** How many states towers have acknowledged. `lncli wtclient stats` counts those that are only queued too. */
export async function acknowledgedStates(lnd) {
  const { towers } = await lnd.cli('wtclient', 'towers', '--include_sessions');
  const sessions = towers.flatMap((tower) => tower.session_info).flatMap((info) => info.sessions);
  return sessions.reduce((sum, session) => sum + session.num_backups, 0);
}

/** Resolves to `lncli wtclient stats` once lnd has queued `count` states since its start, and all have an ok. */
export function backedUp(lnd, count) {
  return waitFor(`${count} backups`, async () => {
    const stats = await lnd.cli('wtclient', 'stats');
    if (stats.num_backups < count || stats.num_pending_backups > 0) return false;
    return (await acknowledgedStates(lnd)) >= stats.num_backups && stats;
  });
}

/**
 * Copies a node's channel state, which takes a restart. The returned function puts the copy back and
 * force-closes the given channels, and resolves to the txids. Stop the victim first, or it tells the cheater
 * that its state is old.
 */
export async function prepareToCheat(lnd) {
  const live = join(lnd.directory, 'data/graph');
  const copy = join(lnd.directory, 'old-graph');
  await lnd.stop();
  cpSync(live, copy, { recursive: true });
  await lnd.start();
  return async function cheat(channels) {
    await lnd.stop();
    rmSync(live, { recursive: true });
    cpSync(copy, live, { recursive: true });
    await lnd.start();
    const txids = [];
    for (const { channel_point: point } of channels) {
      txids.push((await lnd.cli('closechannel', '--force', `--chan_point=${point}`)).closing_txid);
    }
    return txids;
  };
}
