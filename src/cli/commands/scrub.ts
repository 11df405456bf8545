// `bartizan scrub`: is every acknowledged backup still there?
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Command } from 'commander';
import { keyPair } from '../../../wire/curve.js';
import { plural } from '../../common/format.js';
import { withVerifiedBackup, type VerifiedBackup } from '../../backup/read.js';
import { OperatorError } from '../../common/errors.js';
import type { Progress } from '../../common/progress.js';
import { loadSettings } from '../../config/load.js';
import type { Settings } from '../../config/settings.js';
import { loadKeyring, TOWER_KEY_FILE, type Keyring } from '../../datadir/keys.js';
import { Scrub, type ScrubResult } from '../../scrub/scrub.js';
import { withBulk } from '../../store/db/bulk.js';
import { onDamage } from '../../store/db/damage-errors.js';
import { prepareDespiteDamage } from '../../store/damage/foundations.js';
import { listAcceptedLosses, type AcceptedLoss } from '../../store/damage/records.js';
import { paceOf } from '../../store/damage/statements.js';
import type { Store } from '../../store/db/database.js';
import { readTowerRecord, requireKnownMigrations } from '../../store/db/dump.js';
import { printJson, printLine } from '../output.js';
import { requireOwnDatabase } from '../own-database.js';
import { withProgress } from '../progress.js';
import { addReport, type ReportFlags } from '../reports.js';
import { printOwners } from '../scrub-report.js';
import { withStore } from '../store.js';
import { askPassphrase, EXIT_DAMAGED } from './backup.js';
import { homeOf } from '../../datadir/database-note.js';

interface ScrubFlags extends ReportFlags {
  repair?: true;
  from?: string;
  acceptLoss?: true;
}

type Outcome = ScrubResult & { accepted: AcceptedLoss[] };

const LISTED_LOSSES = 1000;

function requireOwnBackup({ manifest }: VerifiedBackup, { network }: Settings, { tower }: Keyring): void {
  requireKnownMigrations(manifest.migrations, 'the backup');
  if (manifest.network !== network)
    throw new OperatorError(`this is a backup of a ${manifest.network} tower, not of one on ${network}`);
  if (!keyPair(Buffer.from(manifest.secrets.tower_key, 'hex')).publicKey.equals(tower.publicKey))
    throw new OperatorError(`this is a backup of another tower: its key is not this one's ${TOWER_KEY_FILE}`);
}

async function scrub(
  flags: ScrubFlags,
  settings: Settings,
  progress: Progress,
  from?: VerifiedBackup,
): Promise<Outcome> {
  const keyring = await loadKeyring(settings.networkDir);
  if (from) requireOwnBackup(from, settings, keyring);
  const towerId = (keyring.teos[0] ?? keyring.tower).publicKey;
  const work = async (store: Store): Promise<Outcome> => {
    const early = await prepareDespiteDamage(store.db, homeOf(settings));
    // An empty database in the place of a lost one would be sound.
    await requireOwnDatabase(settings, (await readTowerRecord(store.db)).id);
    const result = await withBulk(store, async (bulk) => {
      const run = await Scrub.begin(bulk, paceOf(progress));
      run.mended.push(...early);
      return flags.repair ? run.repair({ towerId, from, acceptLoss: flags.acceptLoss }) : run.check();
    });
    // If the list is damaged, the report says so.
    return {
      ...result,
      accepted: await listAcceptedLosses(store.db, LISTED_LOSSES).catch(onDamage(() => [])),
    };
  };
  return withStore(settings, work, { prepare: false });
}

function toJson({ damage, census, findings, found, mended, accepted, limits }: Outcome): object {
  const { lnd, teos, sessions, users } = census;
  return {
    sound: damage.length === 0,
    damage,
    lnd,
    teos,
    findings,
    sessions,
    users,
    found,
    mended,
    accepted,
    limits,
  };
}

function printList(title: string, lines: string[]): void {
  if (lines.length === 0) return;
  printLine();
  printLine(title);
  for (const line of lines) printLine(`  ${line}`);
}

function describeAccepted({ kind, name, backups, recorded_at }: AcceptedLoss): string {
  const amount = backups > 0 ? plural(backups, 'backup') : 'an unknown number of rows';
  return `${kind === 'user' ? 'teos user' : kind} ${name}: ${amount}, accepted on ${recorded_at.slice(0, 10)}`;
}

function printReport({ damage, census, found, mended, accepted, limits }: Outcome, isRepair: boolean): void {
  const { lnd, teos } = census;
  printLine(damage.length > 0 ? 'Damaged' : mended.length > 0 ? 'Mended' : 'Sound');
  printLine(`  lnd: ${plural(lnd.held, 'update')} in ${plural(lnd.owners, 'session')}`);
  printLine(`  teos: ${plural(teos.held, 'appointment')} of ${plural(teos.owners, 'user')}`);
  printList('Found', found);
  printList('Done', mended);
  printList('Damage', damage);
  printOwners(census);
  printList('Unguarded, as accepted', accepted.map(describeAccepted));
  printList('Not proved here', limits);
  if (damage.length === 0) return;
  printLine();
  printLine(
    isRepair
      ? 'Give --from with a backup that has these rows. If there is none, --accept-loss records them as unguarded.'
      : 'Run bartizan scrub --repair, with --from BACKUP if you have one.',
  );
}

async function runScrub(given: ScrubFlags, command: Command): Promise<void> {
  if (given.from !== undefined && !given.repair && !given.acceptLoss)
    throw new OperatorError('--from names the backup to repair from: give --repair too');
  const flags = { ...given, repair: given.repair ?? given.acceptLoss };
  const settings = await loadSettings(command);
  if (!existsSync(join(settings.networkDir, TOWER_KEY_FILE)))
    throw new OperatorError(
      `there is no tower to scrub in ${settings.networkDir}: check --datadir and --network`,
    );
  const outcome = await withProgress((progress) =>
    flags.from === undefined
      ? scrub(flags, settings, progress)
      : withVerifiedBackup(flags.from, { askPassphrase: () => askPassphrase(false), progress }, (backup) =>
          scrub(flags, settings, progress, backup),
        ),
  );
  if (flags.json) printJson(toJson(outcome));
  else printReport(outcome, flags.repair === true);
  if (outcome.damage.length > 0 || (outcome.mended.length > 0 && !flags.repair))
    process.exitCode = EXIT_DAMAGED;
}

const EXIT_CODES = `
Exit codes:
  0  the store is sound, or the repair has made it so
  1  the command or its settings are wrong, or the scrub could not be finished
  ${EXIT_DAMAGED}  damage was found, or is left after the repair`;

export function addScrubCommand(program: Command): void {
  addReport(program, 'scrub', 'prove that every backup is there, readable and found by its hint')
    .option('--repair', 'mend what can be mended')
    .option('--from <BACKUP>', 'with --repair, refill lost rows from this backup file')
    .option('--accept-loss', 'repair, then record what is still lost as unguarded and end the alarm')
    .addHelpText('after', EXIT_CODES)
    .action(runScrub);
}
