// `bartizan client …` and `bartizan check`: their words and flags. What they do is in src/cli/client/.
import { InvalidArgumentError, Option, type Command } from 'commander';
import { BLOB_TYPES } from '../../../wire/blob.js';
import { DIALECTS } from '../../../wire/teos.js';
import { parseAddress, type Address } from '../../common/address.js';
import { messageOf } from '../../common/errors.js';
import { addSettingOptions } from '../../config/load.js';
import { parseDuration } from '../../config/units.js';
import { addReport } from '../reports.js';

const TOR_SOCKS_PORT = 9050;
/** Timers overflow a little above this. */
const MAX_DURATION_MS = 24 * 86_400_000;

const QUEUE_EXIT_CODES = `
Exit codes: 0 delivered; 2 safe in the queue, but not yet at every tower; 1 refused for good, or bad input.`;
const CHECK_EXIT_CODES = `
Exit codes: 0 the tower works; 1 bad input; 2 unreachable; 3 handshake failed, as with a wrong key;
4 wrong chain; 5 the session, the update or the deletion was refused.`;

/** Lets commander name the flag at fault. */
const flagParser =
  <Value>(parse: (text: string) => Value) =>
  (text: string): Value => {
    try {
      return parse(text);
    } catch (error) {
      throw new InvalidArgumentError(messageOf(error));
    }
  };

const duration = flagParser((text) => {
  const ms = parseDuration(text);
  if (ms < 1 || ms > MAX_DURATION_MS) throw new Error('It must be from 1ms to 24d.');
  return ms;
});

const proxyAddress = flagParser((text): Address => {
  const { host, port } = parseAddress(text, TOR_SOCKS_PORT);
  return { host: host || '127.0.0.1', port };
});

const wholeNumber = flagParser((text) => {
  if (!/^\d+$/.test(text)) throw new Error('It must be a whole number.');
  return Number(text);
});

const addDialing = (parent: Command, usage: string, description: string): Command =>
  addReport(parent, usage, description).option(
    '--timeout <duration>',
    'time for each step of an exchange with a tower (default: 30s)',
    duration,
  );

const withProxy = (command: Command): Command =>
  command
    .option('--socks-proxy <host:port>', 'connect through SOCKS5, as onion towers need', proxyAddress)
    .option('--no-socks-proxy', 'connect directly');

const withPolicy = (command: Command): Command =>
  command
    .option('--blob-type <type>', `one of ${BLOB_TYPES.join(', ')} (default: 6, anchors)`, wholeNumber)
    .option('--sweep-fee-rate <sat/kw>', 'satoshis per 1,000 weight units (default: 2500)', wholeNumber)
    .option('--max-updates <count>', 'updates in a session (default: 1024)', wholeNumber);

const withBackupInput = (command: Command): Command =>
  command
    .option('-f, --file <file>', 'read the JSON from a file, or with - from standard input')
    .option(
      '--tower <id>',
      'send to this tower only, not to all of its protocol (repeatable)',
      (id, earlier: string[] = []) => [...earlier, id],
    )
    .option('--queue-only', 'leave the sending to `bartizan client run`')
    .addHelpText('after', QUEUE_EXIT_CODES);

const withTower = (command: Command): Command =>
  command.option('--tower <id>', 'the tower to ask, if several are known');

/** Loads the action's module only when it runs, so that `serve` does not carry the client. */
function acts<Name extends string>(
  command: Command,
  load: () => Promise<Record<NoInfer<Name>, (command: Command) => Promise<void>>>,
  name: Name,
): void {
  command.action(async () => (await load())[name](command));
}

function addTeosCommands(client: Command): void {
  const load = (): Promise<typeof import('../client/teos.js')> => import('../client/teos.js');
  const add = (usage: string, description: string): Command => {
    const command = addDialing(client, usage, description).helpGroup('Eye of Satoshi (teos) towers:');
    // teos-client's spelling.
    return command.name().includes('-') ? command.alias(command.name().replaceAll('-', '_')) : command;
  };
  const register = add('register <tower>', 'subscribe to TOWER_ID@HOST[:PORT], or renew the subscription');
  register.addOption(new Option('--dialect <name>', "the tower's dialect (default: rust)").choices(DIALECTS));
  acts(withProxy(register), load, 'register');
  const send = add('add-appointment [json]', 'back up a penalty: {"tx", "tx_id", "to_self_delay"}');
  acts(withBackupInput(send), load, 'addAppointment');
  acts(
    withTower(add('get-appointment <locator>', 'ask a tower about an appointment')),
    load,
    'getAppointment',
  );
  acts(
    withTower(add('get-subscription-info', 'ask for slots, expiry and locators')),
    load,
    'getSubscription',
  );
}

function addWtwireCommands(client: Command): void {
  const load = (): Promise<typeof import('../client/wtwire.js')> => import('../client/wtwire.js');
  client.commandsGroup('lnd (wtwire) towers:');
  const open = addDialing(client, 'open-session <tower>', 'add PUBKEY@HOST[:PORT] and open a session on it');
  acts(withProxy(withPolicy(open)), load, 'openSession');
  const send = addDialing(client, 'send-update [json]', 'back up a justice kit, or a hint and its blob');
  acts(withBackupInput(send), load, 'sendUpdate');
  acts(addReport(client, 'sessions', 'list the sessions and how full they are'), load, 'listSessions');
  const remove = addDialing(client, 'delete-session <id>', 'make a tower forget a session and its updates');
  acts(remove.option('-y, --yes', 'delete it although it holds updates'), load, 'deleteSession');
}

function addQueueCommands(client: Command): void {
  const load = (): Promise<typeof import('../client/queue.js')> => import('../client/queue.js');
  client.commandsGroup('Both kinds:');
  acts(addReport(client, 'towers', "list each tower's state and queue"), load, 'listTowers');
  const backups = addReport(
    client,
    'backups <tower>',
    "list a tower's backups; with --json, its receipts too",
  );
  backups.addOption(
    new Option('--status <status>', 'only these').choices(['pending', 'delivered', 'refused']),
  );
  acts(backups, load, 'listBackups');
  acts(
    addReport(client, 'proofs', 'list the receipts that were signed with a wrong key'),
    load,
    'listProofs',
  );
  const retry = addDialing(client, 'retry <tower>', 'wake a tower and send what is pending now');
  retry.option('--refused', 'also send again what it has refused').addHelpText('after', QUEUE_EXIT_CODES);
  acts(retry, load, 'retry');
  acts(addReport(client, 'abandon <tower>', 'stop using a tower, and set its files aside'), load, 'abandon');
  const run = addDialing(client, 'run', 'run the retrier in the foreground, until Ctrl-C')
    .option('--max-interval <duration>', 'the longest pause between attempts (default: 5m)', duration)
    .option('--max-retry-time <duration>', 'a tower failing for this long goes idle (default: 1h)', duration)
    .option('--idle-delay <duration>', 'an idle tower wakes after this long (default: 1h)', duration);
  acts(run, load, 'run');
}

export function addClientCommands(program: Command): void {
  const client = addSettingOptions(program.command('client').description('back up to other towers'), 'tool')
    .option('--apiconnect <host>', "a teos tower's host, as teos-client takes it (default: localhost)")
    .option('--apiport <port>', 'its port (default: 9814)', wholeNumber);
  addTeosCommands(client);
  addWtwireCommands(client);
  addQueueCommands(client);

  const check = addDialing(
    program,
    'check <tower>',
    'try the wtwire tower PUBKEY@HOST[:PORT] as a client would',
  );
  withProxy(withPolicy(check)).addHelpText('after', CHECK_EXIT_CODES);
  acts(check, () => import('../client/check.js'), 'check');
}
