// The first frame of a backup: what it is a backup of, and the tower's secrets.
import * as z from 'zod';
import { NETWORKS } from '../../wire/networks.js';
import { damagedBackup } from './frames.js';

const secretKey = z.string().regex(/^[0-9a-f]{64}$/);

const manifest = z.object({
  network: z.enum(NETWORKS),
  created_at: z.iso.datetime(),
  migrations: z.array(z.string()).min(1),
  tables: z.array(z.object({ name: z.string(), columns: z.array(z.string()) })),
  sequences: z.array(z.object({ table: z.string(), column: z.string(), value: z.string().regex(/^-?\d+$/) })),
  /** Present if the store was damaged: what the file lacks, in words. */
  damage: z.array(z.string()).optional(),
  /** With `damage`: the tables that had lost pages, which the file's rows cannot show. */
  torn_tables: z.array(z.string()).optional(),
  // Named by what they are, so that a backup can never choose where a file is written.
  secrets: z.object({
    tower_key: secretKey,
    /** Oldest first. */
    imported_keys: z.object({ lnd: z.array(secretKey), teos: z.array(secretKey) }),
    onion_key: z.string().optional(),
    webhook_secret: z.string().optional(),
  }),
});

export type Manifest = z.infer<typeof manifest>;
export type Secrets = Manifest['secrets'];

export interface Contents {
  manifest: Manifest;
  /** By table. */
  rows: Record<string, number>;
}

export function parseManifest(data: Buffer): Manifest {
  try {
    return manifest.parse(JSON.parse(data.toString()));
  } catch {
    // The parser's own message could quote a key.
    throw damagedBackup('its manifest is malformed');
  }
}
