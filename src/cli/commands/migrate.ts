// Moving in from another tower, and out of a disaster. The work itself is loaded only when it is asked for.
import { Option, type Command } from 'commander';
import { addSettingOptions, loadSettings } from '../../config/load.js';
import type { BackupFlags, RestoreFlags } from './backup.js';
import type { ImportFlags } from './import.js';
import type { KeyImportFlags } from './key-import.js';
import { PROTOCOL_NAMES } from '../../common/events.js';

const SOURCES = [
  [
    'lnd',
    "take over the sessions and updates of lnd's tower",
    "watchtower.db or watchtower.sqlite, its folder, or lnd's postgres:// URL",
  ],
  ['teos', 'take over the key, users, appointments and trackers of rust-teos', 'teos_db.sql3, or its folder'],
] as const;

const asTool = (command: Command): Command =>
  addSettingOptions(command.option('--json', 'print JSON'), 'tool');

export function addMigrateCommands(program: Command): void {
  const importing = program.command('import').description("take over another tower's data");
  for (const [kind, description, source] of SOURCES) {
    const command = importing
      .command(kind)
      .description(description)
      .argument('<path>', `the stopped tower's ${source}`)
      .option('--dry-run', 'check and count the file, and write nothing')
      .option('--skip-network-check', 'import even if the file seems to be from another network');
    asTool(command).action(async (path: string, flags: ImportFlags) => {
      const { runImport } = await import('./import.js');
      await runImport({ kind, path }, flags, await loadSettings(command));
    });
  }

  const keyImport = program
    .command('key')
    .description("manage the tower's identities")
    .command('import')
    .summary("add an old tower's key to the tower's identities")
    .description(
      "Add an old tower's key to the tower's identities. Give the key as hex, or an lnd seed or root xprv to " +
        "derive it from, at the hidden prompt or on standard input. A seed's passphrase goes on the next line.",
    )
    .option('--expect <PUBKEY>', "fail unless the key has this public key; the old tower's URI will do")
    .option('--out <FILE>', 'only write the key to this new file, to carry it from an offline machine')
    .addOption(
      new Option('--protocol <NAME>', 'the clients that know the key').choices(PROTOCOL_NAMES).default('lnd'),
    )
    // Taken in only to be refused in words that do not repeat them.
    .allowExcessArguments();
  asTool(keyImport).action(async (flags: KeyImportFlags) => {
    const { runKeyImport } = await import('./key-import.js');
    await runKeyImport(keyImport.args, flags, await loadSettings(keyImport));
  });

  const backup = program
    .command('backup')
    .description("write the tower's database and keys to one file, also while it runs")
    .argument('<file>', 'the file to write')
    .option('--encrypt', 'encrypt with a passphrase from the hidden prompt or standard input')
    .option('--force', 'replace the file if it exists');
  asTool(backup).action(async (path: string, flags: BackupFlags) => {
    const { runBackup } = await import('./backup.js');
    await runBackup(path, flags, await loadSettings(backup));
  });

  const restore = program
    .command('restore')
    .description('load a backup into an empty database, with the tower stopped')
    .argument(
      '<file>',
      'the backup; if it is encrypted, the passphrase is asked for or read from standard input',
    )
    .option('--dry-run', 'verify the file, and write nothing')
    .option('--replace-keys', 'go on if the data directory has other keys, which are kept under new names');
  asTool(restore).action(async (path: string, flags: RestoreFlags) => {
    const { runRestore } = await import('./backup.js');
    await runRestore(path, flags, await loadSettings(restore));
  });
}
