// One tower's backups: pending, delivered or refused. A backup is written to its next folder before it leaves
// the last, so a crash can leave it in two but never in none; while it is in `pending`, it is pending.
import { join } from 'node:path';
import * as z from 'zod';
import { RecordFolder } from './record-folder.js';

export const QUEUE_FOLDERS = ['pending', 'delivered', 'refused'] as const;

/** `pending` until the tower takes it, or refuses it for good. */
export type BackupStatus = (typeof QUEUE_FOLDERS)[number];

export type QueueEntry<Backup, Receipt> = { id: string; backup: Backup } & (
  { status: 'pending' } | { status: 'delivered'; receipt: Receipt } | { status: 'refused'; reason: string }
);

export class Queue<Backup, Receipt> {
  readonly pending: RecordFolder<Backup>;
  readonly delivered: RecordFolder<{ backup: Backup; receipt: Receipt }>;
  readonly refused: RecordFolder<{ backup: Backup; reason: string }>;

  constructor(path: string, backup: z.ZodType<Backup>, receipt: z.ZodType<Receipt>) {
    this.pending = new RecordFolder(join(path, 'pending'), backup);
    this.delivered = new RecordFolder(join(path, 'delivered'), z.object({ backup, receipt }));
    this.refused = new RecordFolder(join(path, 'refused'), z.object({ backup, reason: z.string() }));
  }

  /** Gives `settle` what is pending until nothing is. A damaged file holds up no other, and is thrown last. */
  async drain(settle: (pending: Map<string, Backup>) => Promise<void>): Promise<void> {
    for (;;) {
      let damage: Error | undefined;
      const pending = await this.pending.all((error) => (damage ??= error));
      if (pending.size > 0) await settle(pending);
      else if (damage) throw damage;
      else return;
    }
  }

  async accept(id: string, backup: Backup, receipt: Receipt): Promise<void> {
    await this.delivered.write(id, { backup, receipt });
    await this.pending.remove(id);
  }

  async refuse(id: string, backup: Backup, reason: string): Promise<void> {
    await this.refused.write(id, { backup, reason });
    await this.pending.remove(id);
  }

  /** For what the tower has lost. Each receipt stays until a new one replaces it. */
  async requeueDelivered(isLost: (receipt: Receipt) => boolean): Promise<void> {
    // A damaged copy cannot be sent again, and must not stop those that can; `entries` reports it.
    for (const [id, { backup, receipt }] of await this.delivered.all(() => undefined)) {
      if (isLost(receipt)) await this.pending.write(id, backup);
    }
  }

  async requeueRefused(): Promise<void> {
    for (const [id, { backup }] of await this.refused.all()) {
      await this.pending.write(id, backup);
      await this.refused.remove(id);
    }
  }

  async statuses(): Promise<Map<string, BackupStatus>> {
    const statuses = new Map<string, BackupStatus>();
    for (const status of ['pending', 'refused', 'delivered'] as const) {
      for (const id of await this[status].ids()) if (!statuses.has(id)) statuses.set(id, status);
    }
    return statuses;
  }

  async entry(id: string): Promise<QueueEntry<Backup, Receipt> | undefined> {
    const backup = await this.pending.read(id);
    if (backup) return { id, status: 'pending', backup };
    const refused = await this.refused.read(id);
    if (refused) return { id, status: 'refused', ...refused };
    const delivered = await this.delivered.read(id);
    return delivered && { id, status: 'delivered', ...delivered };
  }

  /** Oldest first. */
  async entries(status?: BackupStatus): Promise<QueueEntry<Backup, Receipt>[]> {
    const wanted = [...(await this.statuses())].filter(([, found]) => found === (status ?? found));
    const entries: QueueEntry<Backup, Receipt>[] = [];
    for (const id of wanted.map(([id]) => id).sort()) {
      const entry = await this.entry(id);
      if (entry) entries.push(entry);
    }
    return entries;
  }
}
