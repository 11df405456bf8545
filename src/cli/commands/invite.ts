// `bartizan invite`: URIs of their own for the people with whom a tower is shared.
import type { Command } from 'commander';
import { randomBytes } from 'node:crypto';
import { formatAge, formatBytes, formatCount, plural } from '../../common/format.js';
import { messageOf, OperatorError } from '../../common/errors.js';
import type { TowerInfo } from '../../common/tower-info.js';
import { loadSettings } from '../../config/load.js';
import type { Settings } from '../../config/settings.js';
import { doubtSize } from '../../config/doubts.js';
import { parseBytes } from '../../config/units.js';
import { askTower } from '../../datadir/lock.js';
import { inviteKey, loadKeyring } from '../../datadir/keys.js';
import { addInvite, listInvites, revokeInvite, type InviteWithUsage } from '../../store/tower/invites.js';
import { printJson, printLine, printTable } from '../output.js';
import { addReport, type ReportFlags } from '../reports.js';
import { withStore } from '../store.js';
import { plannedInfo } from './info.js';

interface InviteReport {
  name: string;
  pubkey: string;
  uris: string[];
  max_bytes: number | null;
  sessions: number;
  updates: number;
  bytes: number;
  created_at: string;
  last_used_at: string | null;
  revoked_at: string | null;
}

const UNUSED = { sessions: 0, updates: 0, bytes: 0, last_used_at: null };

function describe(invite: InviteWithUsage, tower: TowerInfo): InviteReport {
  const pubkey = invite.public_key.toString('hex');
  return {
    name: invite.name,
    pubkey,
    uris: tower.uris.map((uri) => uri.replace(tower.pubkey, pubkey)),
    max_bytes: invite.max_bytes,
    sessions: invite.sessions,
    updates: invite.updates,
    bytes: invite.bytes,
    created_at: invite.created_at.toISOString(),
    last_used_at: invite.last_used_at?.toISOString() ?? null,
    revoked_at: invite.revoked_at?.toISOString() ?? null,
  };
}

async function towerInfo(settings: Settings): Promise<TowerInfo> {
  return (await askTower(settings.networkDir, 'info'))?.info ?? plannedInfo(settings);
}

/** The change is stored by now, and every process finds it soon by itself, so a failure here is only told. */
async function reloadTower({ networkDir }: Settings): Promise<void> {
  await askTower(networkDir, 'reload').catch((error: unknown) =>
    process.stderr.write(`The change is stored, but ${messageOf(error)}\n`),
  );
}

async function add(
  given: string,
  flags: ReportFlags & { maxBytes?: string },
  command: Command,
): Promise<void> {
  const name = given.normalize();
  if (!/^[\p{L}\p{N}][\p{L}\p{M}\p{N} '._@+-]{0,63}(?<! )$/u.test(name)) {
    throw new OperatorError(
      `${JSON.stringify(name)} cannot name an invite: use up to 64 letters, digits, spaces and '._@+-, starting with a letter or digit`,
    );
  }
  const maxBytes = flags.maxBytes === undefined ? undefined : parseBytes(flags.maxBytes);
  if (maxBytes === 0)
    throw new OperatorError('--max-bytes 0 would admit no backup: leave it out for no limit');
  const doubt = maxBytes === undefined ? undefined : doubtSize('--max-bytes', maxBytes);
  if (doubt) process.stderr.write(`note: ${doubt}\n`);
  const settings = await loadSettings(command);
  const tower = await towerInfo(settings);
  const salt = randomBytes(32);
  const { publicKey } = inviteKey((await loadKeyring(settings.networkDir)).tower, salt);
  const added = await withStore(settings, ({ db }) => addInvite(db, { name, salt, publicKey, maxBytes }));
  await reloadTower(settings);
  const invite = describe({ ...added, ...UNUSED }, tower);
  if (flags.json) return printJson(invite);
  // The URIs alone are the output, for $(...) and pipes.
  process.stderr.write(
    `Send this to ${name}, for \`lncli wtclient add\`. Whoever has it can store backups here.\n`,
  );
  for (const uri of invite.uris) printLine(uri);
}

async function list(flags: ReportFlags, command: Command): Promise<void> {
  const settings = await loadSettings(command);
  const tower = await towerInfo(settings);
  const invites = (await withStore(settings, ({ db }) => listInvites(db))).map((each) =>
    describe(each, tower),
  );
  if (flags.json) return printJson({ invites });
  if (invites.length === 0) return printLine('No invites.');
  printTable(
    invites.map((invite) => [
      invite.name,
      invite.revoked_at === null ? 'active' : 'revoked',
      formatCount(invite.sessions),
      formatCount(invite.updates),
      formatBytes(invite.bytes),
      invite.max_bytes === null ? 'none' : formatBytes(invite.max_bytes),
      formatAge(invite.last_used_at),
      invite.uris[0],
    ]),
    ['NAME', 'STATE', 'SESSIONS', 'UPDATES', 'STORED', 'LIMIT', 'LAST USED', 'URI'],
  );
}

async function revoke(name: string, flags: ReportFlags, command: Command): Promise<void> {
  const settings = await loadSettings(command);
  const tower = await towerInfo(settings);
  const invite = await withStore(settings, async ({ db }) => {
    const revoked = await revokeInvite(db, name.normalize());
    return describe(
      (await listInvites(db)).find(({ id }) => id === revoked.id) ?? { ...revoked, ...UNUSED },
      tower,
    );
  });
  await reloadTower(settings);
  if (flags.json) return printJson(invite);
  printLine(
    `Revoked ${invite.name}: new backups are refused. Still watched: ${plural(invite.updates, 'update')}.`,
  );
}

export function addInviteCommands(program: Command): void {
  const invite = program
    .command('invite')
    .description('share the tower through URIs that can be limited and revoked');
  addReport(invite, 'add', 'make an invite and print its URI')
    .argument('<name>', 'whom it is for')
    .option('--max-bytes <size>', 'the most that it may store, such as 500MB (default: no limit of its own)')
    .action(add);
  addReport(invite, 'list', 'list invites, with what each uses').action(list);
  addReport(invite, 'revoke', 'refuse new backups under an invite; what is stored stays watched')
    .argument('<name>', "the invite's name")
    .action(revoke);
}
