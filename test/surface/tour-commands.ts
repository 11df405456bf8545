// The operator's commands. Each is run on enough data to show all of its fields.
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { displayHash } from '../../wire/hash.js';
import { commandsOn } from '../formats/operator.js';
import { newHome, placeFile } from '../import/importing.js';
import { randomAppointment, randomUser, teosTowerFile, trackedAppointment } from '../import/teos-file.js';
import { lndTowerFile, randomSession } from '../readers/bolt-file.js';
import { temporaryDirectory } from '../support/services.js';

/** `config` only prints them. */
const EVERY_SETTING = [
  ...['--externalip', '127.0.0.1', '--teos-listen', '127.0.0.1:1', '--admin-listen', '127.0.0.1:2'],
  ...['--allow', '127.0.0.1', '--deny', '127.0.0.2', '--admin-host', 'tower.invalid'],
  ...[
    '--ntfy-url',
    'http://127.0.0.1:3/topic',
    '--webhook-secret',
    'secret',
    '--heartbeat-url',
    'http://127.0.0.1:3/',
  ],
  ...['--tor.active', '--tor.v3', '--tor.password', 'secret', '--tor.targetipaddress', '127.0.0.1'],
];

const txidOf = ({ breach }) => displayHash(breach.txid);

export async function tourOperatorCommands({ run, node, receiver, breached, users, pruneHeight }) {
  await run('status', [], { code: 2 });
  await run('info');
  await run('page');
  await run('config', [...node.flags, ...receiver.flags, ...EVERY_SETTING, '--teos-allow-user', users[0].id]);
  await run('invite list');
  await run('invite set', ['Zoë', '--max-silence', '90d']);
  await run('nodes list');
  await run('nodes show', ['Zoë']);
  await run('nodes set', ['own', '--name', 'home']);

  const { sessions } = await run('sessions list');
  await run('sessions show', [`${sessions.find(({ last_refusal }) => last_refusal).id}`]);
  const healed = `${sessions.find(({ unguarded }) => unguarded.length > 0).id}`;
  await run('sessions show', [healed]);
  await run('sessions delete', [healed, '--yes']);

  await run('alerts test');
  await run('alerts list');
  await run('alerts secret');

  await run('breaches list');
  await run('breaches show', [txidOf(breached.lost)]);
  await run('breaches dismiss', [txidOf(breached.invalid)]);

  await run('teos info');
  await run('teos users', ['--limit', '1']);
  await run('teos user', [(await run('teos appointments')).appointments[0].user_id]);

  // It ends with 1, since it meets the gap.
  await run('rescan', ['--from', `${pruneHeight - 1}`, '--to', `${pruneHeight}`], { code: 1 });
  await run('gaps dismiss', [`${(await run('gaps list')).gaps[0].id}`]);
  await run('stop');
}

export async function tourStoppedTower({ run }, onJson) {
  const file = join(temporaryDirectory(), 'tower.backup');
  await run('backup', [file]);
  const home = await newHome();
  const runElsewhere = commandsOn(home.flags, onJson);
  await runElsewhere('restore', [file]);
  await runElsewhere('import lnd', [placeFile(lndTowerFile([randomSession(2)], { tip: randomBytes(32) }))]);
  const user = randomUser([randomAppointment(), trackedAppointment(0)]);
  await runElsewhere('import teos', [teosTowerFile([user], { tip: randomBytes(32) })]);
  await runElsewhere('teos delete-user', [user.userId.toString('hex'), '--yes']);

  await home.query('delete from updates where seq = 1; delete from teos_appointments');
  await runElsewhere('scrub', [], { code: 2 });
  await runElsewhere('backup', [join(home.datadir, 'damaged.backup')], { code: 2 });
  await runElsewhere('scrub', ['--accept-loss']);
}
