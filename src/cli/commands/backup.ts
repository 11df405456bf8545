// `bartizan backup` and `bartizan restore`.
import { statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { keyPair } from '../../../wire/curve.js';
import { WEBHOOK_SECRET_FILE } from '../../admin/secrets.js';
import type { Contents } from '../../backup/manifest.js';
import { withVerifiedBackup, type VerifiedBackup } from '../../backup/read.js';
import { restoreBackup } from '../../backup/restore.js';
import {
  differingSecrets,
  readSecrets,
  requireTowerKey,
  writeSecrets,
  type SecretPaths,
} from '../../backup/secrets.js';
import { writeBackup, type Written } from '../../backup/write.js';
import { OperatorError } from '../../common/errors.js';
import type { Progress } from '../../common/progress.js';
import { ONION_KEY_FILE } from '../../config/load.js';
import type { Settings } from '../../config/settings.js';
import { requireExpected, requireExpectedKey } from '../../datadir/guard.js';
import { readTowerKey } from '../../datadir/keys.js';
import { mendFoundations } from '../../store/damage/foundations.js';
import { suspectDamage } from '../../store/damage/records.js';
import type { Store } from '../../store/db/database.js';
import { requireKnownMigrations } from '../../store/db/dump.js';
import { printJson, printLine, printTable } from '../output.js';
import { noteRestore, requireOwnDatabase } from '../own-database.js';
import { withProgress } from '../progress.js';
import { printOwners } from '../scrub-report.js';
import { withSecretInput, type AskSecret } from '../secret-input.js';
import { withStore } from '../store.js';
import { homeOf } from '../../datadir/database-note.js';

export interface BackupFlags {
  encrypt?: boolean;
  force?: boolean;
  json?: boolean;
}

export interface RestoreFlags {
  dryRun?: boolean;
  replaceKeys?: boolean;
  json?: boolean;
}

type Described = Contents & Partial<Pick<Written, 'path' | 'census'>> & { isEncrypted: boolean };

export const EXIT_DAMAGED = 2;

function secretPaths({ networkDir, tor }: Settings): SecretPaths {
  const onionKey = tor?.keyFile ?? join(networkDir, ONION_KEY_FILE);
  return { networkDir, onionKey, webhookSecret: join(networkDir, WEBHOOK_SECRET_FILE) };
}

const publicKeyOf = ({ manifest }: Contents): Buffer =>
  keyPair(Buffer.from(manifest.secrets.tower_key, 'hex')).publicKey;

function report(backup: Described, remark: string, warnings: string[], json: boolean | undefined): void {
  const { manifest, rows, isEncrypted, path, census } = backup;
  const { damage = [] } = manifest;
  const facts = {
    network: manifest.network,
    created_at: manifest.created_at,
    pubkey: publicKeyOf(backup).toString('hex'),
    encrypted: isEncrypted,
    sessions: rows.sessions,
    updates: rows.updates,
    teos_users: rows.teos_users,
    teos_appointments: rows.teos_appointments,
    breaches: rows.breaches,
  };
  const owners = census && { damaged_sessions: census.sessions, damaged_users: census.users };
  if (json) return printJson({ ...facts, warnings, path, damage, ...owners });
  printTable(Object.entries(facts).map(([name, value]) => [name.replace('_', ' '), String(value)]));
  for (const warning of warnings) printLine(`Warning: ${warning}.`);
  if (damage.length > 0) printLine('The store was damaged, and this backup is incomplete:');
  for (const part of damage) printLine(`  ${part}`);
  if (census) printOwners(census);
  printLine(remark);
}

async function readPassphrase(ask: AskSecret, isNew: boolean): Promise<string> {
  const passphrase = await ask("The backup's passphrase (hidden):");
  if (!passphrase) {
    throw new OperatorError(
      'an encrypted backup needs a passphrase: give it at the prompt or on standard input',
    );
  }
  if (isNew && process.stdin.isTTY && (await ask('The same again:')) !== passphrase) {
    throw new OperatorError('the two passphrases differ');
  }
  return passphrase;
}

export const askPassphrase = (isNew: boolean): Promise<string> =>
  withSecretInput((ask) => readPassphrase(ask, isNew));

function requireWritable(path: string, force: boolean | undefined): void {
  if (path === '-') throw new OperatorError('a backup is written to a file, not to standard output');
  const folder = dirname(resolve(path));
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory())
    throw new OperatorError(`there is no folder ${folder}`);
  const existing = statSync(path, { throwIfNoEntry: false });
  if (existing && !existing.isFile())
    throw new OperatorError(`${path} is not a regular file: name the file to write`);
  if (existing && !force)
    throw new OperatorError(`${path} exists already: choose another name, or give --force`);
}

export async function runBackup(path: string, flags: BackupFlags, settings: Settings): Promise<void> {
  requireWritable(path, flags.force);
  await requireExpectedKey(settings);
  // Fails with the cause if the key is there and closed to us.
  await readTowerKey(settings.networkDir);
  requireTowerKey(settings.networkDir);
  const passphrase = flags.encrypt ? await askPassphrase(true) : undefined;
  const request = {
    network: settings.network,
    passphrase,
    readSecrets: (id: string) =>
      requireOwnDatabase(settings, id).then(() => readSecrets(secretPaths(settings))),
  };
  // The schema is left as it is, so that a backup can be taken before an upgrade's first start.
  const write = async (store: Store, progress: Progress): Promise<Written> => {
    const early = await mendFoundations(store.db, homeOf(settings));
    const result = await writeBackup(store, path, { ...request, progress });
    const [damage] = [...(result.manifest.damage ?? []), ...result.mended];
    if (damage !== undefined) await suspectDamage(store.db, damage);
    return { ...result, mended: [...early, ...result.mended] };
  };
  const written = await withProgress((progress) =>
    withStore(settings, (store) => write(store, progress), { prepare: false }),
  );
  const isOtherKey = written.firstKey?.equals(publicKeyOf(written)) === false;
  const warnings = isOtherKey
    ? ["this data directory's key is not the one that the database was first used with"]
    : [];
  warnings.push(...written.mended);
  if (written.path !== path) warnings.push(`${path} is kept as it was, since it may have what is lost`);
  const remark = `Wrote ${written.path}. It holds the tower's secret keys: keep it private, and on another machine.`;
  report({ ...written, isEncrypted: passphrase !== undefined }, remark, warnings, flags.json);
  if (!written.manifest.damage) return;
  process.stderr.write(
    `bartizan: the store is damaged, so ${written.path} is incomplete: see bartizan scrub\n`,
  );
  process.exitCode = EXIT_DAMAGED;
}

/** Returns the new names of the key files that were replaced. */
async function restore(
  backup: VerifiedBackup,
  flags: RestoreFlags,
  settings: Settings,
  progress: Progress,
): Promise<string[]> {
  const { network, secrets } = backup.manifest;
  if (network !== settings.network) {
    throw new OperatorError(
      `this is a backup of a ${network} tower, not of one on ${settings.network}: give --network ${network}`,
    );
  }
  const paths = secretPaths(settings);
  let kept: string[] = [];
  const load = async (store: Store): Promise<void> => {
    const differing = await differingSecrets(paths, secrets);
    if (differing.length > 0 && !flags.replaceKeys) {
      throw new OperatorError(
        `the backup has other keys than ${differing.join(' and ')}. Restore into a new data directory, ` +
          'or give --replace-keys, which keeps the present ones under new names',
      );
    }
    const id = await restoreBackup(store, backup, async () => {
      progress.advance(0);
      kept = await writeSecrets(paths, secrets);
    });
    await noteRestore(settings, id, backup.manifest.created_at);
  };
  await withStore(settings, load, { prepare: false, exclusive: true, restores: true });
  return kept;
}

export async function runRestore(path: string, flags: RestoreFlags, settings: Settings): Promise<void> {
  const [backup, kept] = await withProgress((progress) =>
    withVerifiedBackup(path, { askPassphrase: () => askPassphrase(false), progress }, async (verified) => {
      requireKnownMigrations(verified.manifest.migrations, 'the backup');
      requireExpected(settings, publicKeyOf(verified), 'the backup');
      return [verified, flags.dryRun ? [] : await restore(verified, flags, settings, progress)] as const;
    }),
  );
  const remark = flags.dryRun
    ? `Dry run: the ${backup.manifest.damage ? 'file can be restored' : 'backup is sound'}, and nothing was written.`
    : 'Restored. At its next start the tower reads the blocks since the backup. ' +
      'lnd clients that have uploaded since then are stuck unless it runs with --heal.';
  report(
    backup,
    remark,
    kept.map((name) => `a key that differed is kept as ${name}`),
    flags.json,
  );
}
