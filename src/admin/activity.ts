// Backups over time. They are counted in memory, away from the commit, and stored now and then.
import { messageOf } from '../common/errors.js';
import { type ProtocolName, PROTOCOL_NAMES } from '../common/events.js';
import { repeat, type Stoppable } from '../common/repeat.js';
import { addActivity, readActivity, type HourCount } from '../store/tower/activity.js';
import type { Services } from '../store/services.js';
import { LookupError } from './lookup.js';

const HOUR_MS = 3_600_000;
const FLUSH_MS = 30_000;

/** Days are UTC days. */
const RANGES = {
  '48h': { bars: 48, barMs: HOUR_MS },
  '30d': { bars: 30, barMs: 24 * HOUR_MS },
};
export type Range = keyof typeof RANGES;

export function parseRange(text = '48h'): Range {
  if (Object.hasOwn(RANGES, text)) return text as Range;
  throw new LookupError(
    400,
    `range must be ${Object.keys(RANGES).join(' or ')}, not ${JSON.stringify(text)}`,
  );
}

export type Bar = { start: string } & Record<ProtocolName, number>;

export interface Activity extends Stoppable {
  /** Oldest first, with no bar left out. */
  read(range: Range): Promise<Bar[]>;
}

export function startActivity({ store, events, log }: Services): Activity {
  const unstored = { lnd: new Map<number, number>(), teos: new Map<number, number>() };
  const add = (protocol: ProtocolName, hour: number, backups: number): void => {
    unstored[protocol].set(hour, (unstored[protocol].get(hour) ?? 0) + backups);
  };
  const onCommit = (protocol: ProtocolName, backups: number): void => {
    if (backups > 0) add(protocol, Math.floor(Date.now() / HOUR_MS), backups);
  };
  const pending = (): HourCount[] =>
    PROTOCOL_NAMES.flatMap((protocol) =>
      [...unstored[protocol]].map(([hour, backups]) => ({
        protocol,
        hour: new Date(hour * HOUR_MS),
        backups,
      })),
    );

  const flush = async (): Promise<void> => {
    const counts = pending();
    if (counts.length === 0) return;
    await addActivity(store.db, counts);
    for (const { protocol, hour, backups } of counts) {
      const key = hour.getTime() / HOUR_MS;
      add(protocol, key, -backups);
      if (unstored[protocol].get(key) === 0) unstored[protocol].delete(key);
    }
  };
  const onError = (error: unknown): void => log.warn(`cannot store the chart's counts: ${messageOf(error)}`);

  events.on('committed', onCommit);
  const flushing = repeat(FLUSH_MS, flush, onError);
  return {
    async read(range) {
      const { bars, barMs } = RANGES[range];
      const first = (Math.floor(Date.now() / barMs) - bars + 1) * barMs;
      const counts = [...(await readActivity(store.db, new Date(first))), ...pending()];
      const series = Array.from({ length: bars }, (_, index) => ({
        start: new Date(first + index * barMs).toISOString(),
        lnd: 0,
        teos: 0,
      }));
      for (const { hour, protocol, backups } of counts) {
        const bar = series[Math.floor((hour.getTime() - first) / barMs)];
        if (bar) bar[protocol] += backups;
      }
      return series;
    },
    async stop() {
      events.off('committed', onCommit);
      await flushing.stop();
      await flush().catch(onError);
    },
  };
}
