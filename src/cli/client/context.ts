// What the client's commands share: their flags, their folder, and the form of their JSON.
import { join } from 'node:path';
import type { Command } from 'commander';
import type { BlobType } from '../../../wire/blob.js';
import type { Dialect } from '../../../wire/teos.js';
import { BackupClient, type RouteOptions } from '../../client/backup-client.js';
import type { BackupStatus } from '../../client/queue.js';
import type { Address } from '../../common/address.js';
import { printable } from '../../common/text.js';
import { loadSettings } from '../../config/load.js';
import { requireExpectedKey } from '../../datadir/guard.js';
import { printJson } from '../output.js';

/** Each command has some of these. Durations are in milliseconds. */
export interface Flags {
  json?: true;
  timeout?: number;
  socksProxy?: Address | false;
  apiconnect?: string;
  apiport?: number;
  dialect?: Dialect;
  blobType?: BlobType;
  sweepFeeRate?: number;
  maxUpdates?: number;
  file?: string;
  tower?: string | string[];
  queueOnly?: true;
  yes?: true;
  status?: BackupStatus;
  refused?: true;
  maxInterval?: number;
  maxRetryTime?: number;
  idleDelay?: number;
}

export interface Context {
  client: BackupClient;
  flags: Flags;
  /** The command's one argument; empty if it has none. */
  argument: string;
}

export async function openContext(command: Command): Promise<Context> {
  const flags = command.optsWithGlobals<Flags>();
  const settings = await loadSettings(command);
  const { network, networkDir } = settings;
  await requireExpectedKey(settings);
  const client = await BackupClient.open({
    directory: join(networkDir, 'client'),
    network,
    timeoutMs: flags.timeout,
    retry: {
      maxIntervalMs: flags.maxInterval,
      maxRetryTimeMs: flags.maxRetryTime,
      idleDelayMs: flags.idleDelay,
    },
  });
  return { client, flags, argument: command.args[0]?.trim() ?? '' };
}

export const routeOf = ({ socksProxy }: Flags): RouteOptions => ({
  socksProxy: socksProxy === false ? null : socksProxy,
});

/** Enough of an id for a person, and for the commands that take one. */
export const shortId = (id: string): string => id.slice(0, 12);

function snakeCased(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(snakeCased);
  if (typeof value !== 'object' || value === null) return value;
  return Object.fromEntries(
    Object.entries(value).map(([key, field]) => [
      key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`),
      snakeCased(field),
    ]),
  );
}

/** The library's fields are in camel case, and those of every command's JSON in snake case. */
export function printRecord(value: object): void {
  printJson(snakeCased(value));
}

/** On standard error, which leaves standard output to the result. */
export function printNote(text: string): void {
  process.stderr.write(`${printable(text)}\n`);
}
