// Finds the tower's channels for a command, and sends a test through them.
import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import {
  isGuest,
  operatorChannels,
  poster,
  readGuestChannels,
  secretKeeper,
  type Channel,
  type Kind,
} from '../admin/alerts/channels.js';
import { composeAlert } from '../admin/alerts/compose.js';
import { messageOf, OperatorError } from '../common/errors.js';
import type { Settings } from '../config/settings.js';
import { askTower, type RunningTower } from '../datadir/lock.js';
import type { Db } from '../store/db/database.js';
import { queueAlerts, readChannelNames, type NewAlert } from '../store/tower/alerts.js';
import { hasTower, withStore } from './store.js';

type AlertSettings = Settings['alerts'];
type Named = Channel & { guest: string | null };

interface Trial {
  channel: string;
  guest: string | null;
  kind: Kind;
  ok: boolean;
  /** Null when no answer came. */
  status: number | null;
  answer: string;
}

const TEST = {
  title: 'test',
  message: 'this is a test, and alerts from the tower reach you here',
  action: 'Nothing needs doing.',
  priority: 'default',
} as const;

const HINTS: Record<number, string> = {
  401: 'it wants a login: put USER:PASS@ or :TOKEN@ in the URL',
  403: 'the login or token may not post there',
  404: "check the URL's path",
  429: 'it limits how often it is called: try again later',
};

/** A tower that was started with flags knows more than this command does. What the command was given comes first. */
export async function findSettings({
  alerts: own,
  networkDir,
}: Settings): Promise<{ alerts: AlertSettings; notes: string[] }> {
  const tower: (RunningTower & { alerts?: AlertSettings }) | undefined = await askTower(networkDir, 'info');
  const running = tower?.alerts;
  if (!running) return { alerts: own, notes: [] };
  const given = Object.entries(own).filter(([, value]) => value !== undefined);
  const used = operatorChannels(running);
  const notes = operatorChannels(own)
    .filter(({ id, url }) => !used.some((each) => each.id === id && each.url === url))
    .map(({ id }) => `the running tower does not use this --${id}-url until it is restarted with it`);
  return { alerts: { ...running, ...Object.fromEntries(given) }, notes };
}

export async function readGuests(db: Db, { proxy }: AlertSettings): Promise<Named[]> {
  const channels = await readGuestChannels(db, proxy);
  const names = await readChannelNames(
    db,
    channels.map(({ id }) => id),
  );
  return channels.map((channel) => ({ ...channel, guest: names.get(channel.id) ?? null }));
}

export function pick(guests: Named[], name: string): Named {
  const fold = (text: string | null): string | undefined => text?.normalize().toLowerCase();
  const found =
    guests.find(({ id, guest }) => id === name || guest === name) ??
    guests.find(({ guest }) => fold(guest) === fold(name));
  if (found) return found;
  const known = guests.map(({ guest }) => guest).join(', ') || 'none';
  throw new OperatorError(
    `no guest named ${JSON.stringify(name)} has an --alert-url. Those that have one: ${known}`,
  );
}

/** Tries every channel, or the one called `name`. */
export async function tryChannels(
  settings: Settings,
  name: string | undefined,
): Promise<{ ok: boolean; channels: Trial[]; notes: string[] }> {
  const { alerts, notes } = await findSettings(settings);
  const lacksSecret = alerts.webhookSecret === undefined && !existsSync(settings.networkDir);
  if (lacksSecret && alerts.webhookUrl !== undefined)
    notes.push(`no tower has run on ${settings.networkDir}, so the test is signed with a passing secret`);
  const post = poster(secretKeeper(lacksSecret ? randomUUID() : alerts.webhookSecret, settings.networkDir));
  // A test that fails is not tried again, so only those that arrived are kept.
  const arrived: NewAlert[] = [];
  const tryOne = async ({ guest, ...channel }: Named): Promise<Trial> => {
    const { id, kind } = channel;
    const alert = composeAlert(settings.network, 'test', TEST, {});
    const { status, failure } = await post(channel, alert.body, new AbortController().signal).catch(
      (error: unknown) => ({ status: null, failure: messageOf(error) }),
    );
    const key = `test:${randomUUID()}`;
    if (failure === undefined)
      arrived.push({ ...alert, channel: id, key, subject: 'test', attempts: 1, delivered_at: new Date() });
    const hint = HINTS[status ?? 0];
    const answer = `${failure ?? `HTTP ${status}`}${hint ? ` (${hint})` : ''}`;
    return { channel: id, guest, kind, ok: failure === undefined, status, answer };
  };

  // The operator's are tried first, and whatever the state of the database.
  const own = operatorChannels(alerts).map((channel) => ({ ...channel, guest: null }));
  const guestName = name !== undefined && isGuest(name) ? name : undefined;
  const channels = await Promise.all(own.filter(({ id }) => id === (name ?? id)).map(tryOne));
  let areGuestsMissed = name === undefined && hasTower(settings);
  const tryGuests = async (db: Db): Promise<void> => {
    const guests = await readGuests(db, alerts);
    const chosen = name === undefined ? guests : guestName === undefined ? [] : [pick(guests, guestName)];
    channels.push(...(await Promise.all(chosen.map(tryOne))));
    areGuestsMissed = false;
    await queueAlerts(db, arrived);
  };
  if (hasTower(settings)) {
    await withStore(settings, ({ db }) => tryGuests(db)).catch((error: unknown) => {
      if (guestName !== undefined && channels.length === 0) throw error;
      const loss = areGuestsMissed ? "no guest's address was tried" : 'the test is not in the list of alerts';
      notes.push(`${loss}, since the database cannot be used: ${messageOf(error)}`);
    });
  } else if (guestName !== undefined) pick([], guestName);

  if (own.length === 0)
    notes.push('no channel is set, so you will not be told of a breach: give --ntfy-url or --webhook-url');
  else if (channels.length === 0) notes.push(`that channel is not set: give --${name}-url`);
  if (alerts.heartbeatUrl !== undefined && name === undefined)
    notes.push(
      'the heartbeat was not called, since a call says that the tower is well. Status shows if it fails',
    );
  return { ok: channels.length > 0 && !areGuestsMissed && channels.every(({ ok }) => ok), channels, notes };
}
