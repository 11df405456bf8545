// One channel's appointments, in the order that they came. Each has a serial number, by which towers'
// receipts name it: a state's own number would not do, since one state may get a second penalty.
import { join } from 'node:path';
import type { Appointment } from '../../wire/teos.js';
import { endOf, includes, span, union, within, type Ranges } from '../common/ranges.js';
import { fromHex, toHex } from './fields.js';
import { Journal, type JournalKind } from './journal.js';

interface Entry {
  serial: number;
  state: number;
  delay: number;
  locator: string;
  /** In base64. */
  blob: string;
}

/** Entries with one delay, whose serials and states both count up by one. */
type Run = Pick<Entry, 'serial' | 'state' | 'delay'> & { count: number };

export interface Kept {
  serial: number;
  appointment: Appointment;
}

const KIND: JournalKind<Entry, Run[]> = {
  empty: () => [],
  add(runs, { serial, state, delay }) {
    const last = runs.at(-1);
    if (last?.delay === delay && last.serial + last.count === serial && last.state + last.count === state)
      last.count += 1;
    else runs.push({ serial, state, delay, count: 1 });
  },
  isFlushed: true,
};

/** A search ends when it has come this near, in bytes. */
const NEAR = 4096;

export class ChannelLog {
  /** The serials that were looked for, and are not in the file any more. */
  damaged: Ranges = [];
  isDropped = false;
  readonly journal: Journal<Entry, Run[]>;
  /** It starts from the time, so that a file that has lost its end gives out no serial again. */
  #nextSerial = Date.now() * 1000;

  constructor(
    folder: string,
    readonly id: string,
    onError: (error: unknown) => void,
  ) {
    this.journal = new Journal(join(folder, id), KIND, onError);
  }

  async append(state: number, { locator, encryptedBlob, toSelfDelay }: Appointment): Promise<void> {
    const last = (await this.journal.summary()).at(-1);
    const serial = Math.max(this.#nextSerial, last ? last.serial + last.count : 0);
    this.#nextSerial = serial + 1;
    const blob = Buffer.from(encryptedBlob).toString('base64');
    await this.journal.append([{ serial, state, delay: toSelfDelay, locator: toHex(locator), blob }]);
  }

  async serials(): Promise<Ranges> {
    return union((await this.journal.summary()).map(({ serial, count }) => [serial, serial + count]));
  }

  async statesByDelay(): Promise<{ toSelfDelay: number; states: Ranges }[]> {
    const groups = new Map<number, Ranges>();
    for (const { state, count, delay } of await this.journal.summary()) {
      const group = groups.get(delay) ?? [];
      group.push([state, state + count]);
      groups.set(delay, group);
    }
    return [...groups].map(([toSelfDelay, states]) => ({ toSelfDelay, states: union(states) }));
  }

  async statesOf(serials: Ranges): Promise<Ranges> {
    const runs = await this.journal.summary();
    const pieces = within(
      runs.map(({ serial, count }) => [serial, serial + count]),
      serials,
    );
    let index = 0;
    return union(
      pieces.flatMap(([start, end]) => {
        while ((runs[index + 1]?.serial ?? Infinity) <= start) index += 1;
        const { serial = 0, state = 0 } = runs[index] ?? {};
        return span(start - serial + state, end - serial + state);
      }),
    );
  }

  /** Those of `serials` that can be read, in order. */
  async *read(serials: Ranges): AsyncGenerator<Kept> {
    const first = serials[0]?.[0];
    if (first === undefined) return;
    for await (const { serial, locator, blob, delay } of this.journal.read(await this.#seek(first))) {
      if (includes(serials, serial)) {
        const encryptedBlob = Buffer.from(blob, 'base64');
        yield { serial, appointment: { locator: fromHex(locator), encryptedBlob, toSelfDelay: delay } };
      }
      if (serial + 1 >= endOf(serials)) return;
    }
  }

  /** A byte shortly before the entry. The search starts at the end, where the newest are. */
  async #seek(serial: number): Promise<number> {
    const isBefore = async (position: number): Promise<boolean> => {
      for await (const entry of this.journal.read(position)) return entry.serial <= serial;
      return false;
    };
    let [low, high] = [0, await this.journal.size()];
    for (let probe = high - NEAR; high - low > NEAR; probe = Math.floor((low + high) / 2)) {
      if (await isBefore(probe)) low = probe;
      else high = probe;
    }
    return low;
  }
}
