// `bartizan teos`: Eye of Satoshi users and appointments. The JSON has teos-cli's fields, and some more.
import type { Command } from 'commander';
import { PUBLIC_KEY_SIZE } from '../../../wire/curve.js';
import { appointmentId, LOCATOR_SIZE } from '../../../wire/teos.js';
import { formatAge, formatBytes, formatCount, formatTime, plural, shortHex } from '../../common/format.js';
import { parseAddress } from '../../common/address.js';
import { OperatorError } from '../../common/errors.js';
import { loadSettings } from '../../config/load.js';
import { askTower } from '../../datadir/lock.js';
import { loadKeyring } from '../../datadir/keys.js';
import type { Db } from '../../store/db/database.js';
import { listLocators } from '../../store/teos/appointments.js';
import { deleteTeosUser } from '../../store/teos/expiry.js';
import {
  countTriggeredAppointments,
  listTeosAppointments,
  listTeosUsers,
  readTeosTotals,
} from '../../store/teos/reports.js';
import { findTeosUser, type FoundUser } from '../../store/teos/users.js';
import { readWatchStatus } from '../../store/watch/status.js';
import { entryOf, statusOf } from '../../teos/entry.js';
import { printJson, printLine, printTable } from '../output.js';
import { addList, addReport, type PagingFlags, type ReportFlags } from '../reports.js';
import { withStore } from '../store.js';
import { printListing } from '../teos-listing.js';
import { plannedInfo } from './info.js';
import { addStopCommand } from './stop.js';

type ListFlags = ReportFlags & PagingFlags;

const hex = (bytes: Buffer): string => bytes.toString('hex');

function parseHex(text: string, size: number, name: string): Buffer {
  if (text.length === 2 * size && /^[0-9a-f]+$/i.test(text)) return Buffer.from(text, 'hex');
  throw new OperatorError(`${name} is ${2 * size} hex digits, and ${JSON.stringify(text)} is not`);
}

const parseUserId = (text: string): Buffer => parseHex(text, PUBLIC_KEY_SIZE, 'a user id');

async function requireUser(db: Db, userId: Buffer): Promise<FoundUser> {
  const user = await findTeosUser(db, userId);
  if (!user) throw new OperatorError(`there is no teos user ${hex(userId)}`);
  return user;
}

function addressEntry(text: string): { type: string; address: string; port: number } {
  const { host, port } = parseAddress(text, 0);
  return {
    type: host.endsWith('.onion') ? 'torv3' : host.includes(':') ? 'ipv6' : 'ipv4',
    address: host,
    port,
  };
}

async function showInfo({ json }: ReportFlags, command: Command): Promise<void> {
  const settings = await loadSettings(command);
  const info = (await askTower(settings.networkDir, 'info'))?.info ?? (await plannedInfo(settings));
  const towerId = info.teos_id ?? hex((await loadKeyring(settings.networkDir)).teos[0].publicKey);
  const { teos_listeners: listeners = [], teos_uris: uris = [] } = info;
  const onions = uris
    .map((uri) => uri.slice(uri.indexOf('@') + 1))
    .filter((each) => each.includes('.onion:'));
  const [totals, triggered, { watching, reason }] = await withStore(settings, ({ db }) =>
    Promise.all([readTeosTotals(db), countTriggeredAppointments(db), readWatchStatus(db)]),
  );
  if (json) {
    return printJson({
      tower_id: towerId,
      n_registered_users: totals.users,
      n_watcher_appointments: totals.appointments - triggered,
      n_responder_trackers: triggered,
      bitcoind_reachable: watching,
      addresses: [...listeners, ...onions].map(addressEntry),
    });
  }
  printTable([
    ['Tower id', towerId],
    ['Listening on', listeners.join(', ') || 'nothing: see serve --teos-listen'],
    ...uris.map((uri) => ['URI', uri]),
    ['Watching', watching ? 'yes' : `no: ${reason}`],
    ['Users', formatCount(totals.users)],
    ['Being watched', plural(totals.appointments - triggered, 'appointment')],
    ['Responded to', plural(triggered, 'appointment')],
    ['Stored', formatBytes(totals.bytes)],
  ]);
}

async function listUsers(flags: ListFlags, command: Command): Promise<void> {
  await withStore(await loadSettings(command), ({ db }) =>
    printListing(
      {
        name: 'user_ids',
        none: 'No users.',
        head: ['USER ID', 'DIALECT', 'SLOTS', 'EXPIRY', 'APPOINTMENTS', 'LAST USED'],
        read: (limit, after) =>
          listTeosUsers(db, { limit, after: after === undefined ? after : parseUserId(after) }),
        cursorOf: (user) => hex(user.user_id),
        json: (user) => hex(user.user_id),
        cells: (user) => [
          hex(user.user_id),
          user.dialect,
          formatCount(user.available_slots),
          user.subscription_expiry,
          formatCount(user.appointment_count),
          formatAge(user.last_used_at?.toISOString() ?? null),
        ],
      },
      flags,
    ),
  );
}

function stateOf({ lapsed_at, is_expired, provisional_height }: FoundUser): string {
  if (lapsed_at) return 'lapsed';
  if (is_expired) return 'expired';
  return provisional_height === null ? 'active' : 'provisional';
}

function printUser(user: FoundUser): void {
  printTable([
    ['User id', hex(user.user_id)],
    ['Tower id', hex(user.tower_id)],
    ['Dialect', user.dialect],
    ['Subscription', `${stateOf(user)}, blocks ${user.subscription_start} to ${user.subscription_expiry}`],
    ['Slots left', formatCount(user.available_slots)],
    ['Stored', `${plural(user.appointment_count, 'appointment')}, ${formatBytes(user.bytes)}`],
    ['Registered', formatTime(user.created_at.toISOString())],
    ['Last used', formatTime(user.last_used_at?.toISOString() ?? null)],
  ]);
}

async function showUser(id: string, { json }: ReportFlags, command: Command): Promise<void> {
  const userId = parseUserId(id);
  await withStore(await loadSettings(command), async ({ db }) => {
    const user = await requireUser(db, userId);
    if (!json) return printUser(user);
    const locators = await listLocators(db, userId, { limit: Number.MAX_SAFE_INTEGER });
    printJson({
      user_id: hex(userId),
      tower_id: hex(user.tower_id),
      dialect: user.dialect,
      state: stateOf(user),
      available_slots: user.available_slots,
      subscription_start: user.subscription_start,
      subscription_expiry: user.subscription_expiry,
      bytes: user.bytes,
      created_at: user.created_at,
      last_used_at: user.last_used_at,
      appointments: locators.map((locator) => hex(appointmentId(locator, userId))),
    });
  });
}

async function deleteUser(id: string, flags: ReportFlags & { yes?: true }, command: Command): Promise<void> {
  const userId = parseUserId(id);
  await withStore(await loadSettings(command), async ({ db }) => {
    const { appointment_count: appointments } = await requireUser(db, userId);
    const held = plural(appointments, 'appointment');
    if (!flags.yes) {
      throw new OperatorError(
        `this user's ${held} would no longer be watched: give --yes to delete the user`,
      );
    }
    await deleteTeosUser(db, userId);
    if (flags.json) printJson({ user_id: hex(userId), appointments });
    else printLine(`Deleted user ${hex(userId)} and ${held}.`);
  });
}

async function listAppointments(
  locator: string | undefined,
  flags: ListFlags & { user?: string },
  command: Command,
): Promise<void> {
  const filter = {
    locator: locator === undefined ? locator : parseHex(locator, LOCATOR_SIZE, 'a locator'),
    userId: flags.user === undefined ? flags.user : parseUserId(flags.user),
  };
  const parseCursor = (text: string): { user_id: Buffer; locator: Buffer } => {
    const bytes = parseHex(text, PUBLIC_KEY_SIZE + LOCATOR_SIZE, 'the value of --after');
    return { user_id: bytes.subarray(0, PUBLIC_KEY_SIZE), locator: bytes.subarray(PUBLIC_KEY_SIZE) };
  };
  await withStore(await loadSettings(command), ({ db }) =>
    printListing(
      {
        name: 'appointments',
        none: 'No appointments.',
        head: ['LOCATOR', 'USER', 'STATUS', 'SIZE', 'START BLOCK'],
        read: (limit, after) =>
          listTeosAppointments(db, {
            ...filter,
            limit,
            after: after === undefined ? after : parseCursor(after),
          }),
        cursorOf: (row) => hex(row.user_id) + hex(row.locator),
        json: (row) => ({
          locator: hex(row.locator),
          ...entryOf(row),
          user_id: hex(row.user_id),
          status: statusOf(row),
        }),
        cells: (row) => [
          hex(row.locator),
          shortHex(hex(row.user_id)),
          statusOf(row),
          formatBytes(row.encrypted_blob.length),
          row.start_block,
        ],
      },
      flags,
    ),
  );
}

export function addTeosCommands(program: Command): void {
  const teos = program.command('teos').description('show Eye of Satoshi users and appointments');
  const paged = (command: Command): Command =>
    command
      .option('--limit <count>', 'rows on a page (default: 50 in a table, all in JSON)')
      .option('--after <cursor>', 'go on from where the page before ended');

  addReport(teos, 'info', 'show the tower id, and count users and appointments')
    .alias('gettowerinfo')
    .action(showInfo);
  paged(addList(teos, 'list users', 'users'))
    .alias('getusers')
    .action(listUsers);
  addReport(teos, 'user', "show one user's subscription")
    .alias('getuser')
    .argument('<user-id>')
    .action(showUser);
  paged(addReport(teos, 'appointments', 'list appointments'))
    .aliases(['getappointments', 'getallappointments'])
    .argument('[locator]', 'only those with this locator')
    .option('--user <user-id>', "only this user's")
    .action(listAppointments);
  addReport(teos, 'delete-user', 'forget a user and their appointments')
    .argument('<user-id>')
    .option('-y, --yes', 'delete; without it, only say what would go')
    .action(deleteUser);
  addStopCommand(teos);
}
