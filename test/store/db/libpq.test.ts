// Each case gives the same URL to us and, if it is installed, to psql.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, cpSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { connectStore } from '../../../src/store/db/database.js';
import { Dialer } from '../../../src/store/db/libpq/dialer.js';
import { spawnTower } from '../../support/cli.js';
import { freePort, peerDirectory } from '../../support/peers/daemon.js';
import {
  makeCertificate,
  startFrozenStandby,
  startManagedPostgres,
} from '../../support/peers/managed-postgres.js';
import { describeMissing, findProgram, runProgram } from '../../support/peers/programs.js';
import { recordingLogger, temporaryDirectory } from '../../support/services.js';

const WHO = `select concat_ws(' ', current_user, case when pg_is_in_recovery() then 'standby' end,
  case when (select ssl from pg_stat_ssl where pid = pg_backend_pid()) then 'tls' else 'plain' end,
  current_setting('test.mark', true)) as who`;

const psql = findProgram('psql');
const psqlVersion = psql && parseInt(/\d+/.exec(execFileSync(psql, ['--version']).toString())[0]);
for (const missing of [describeMissing('openssl'), describeMissing('psql')])
  if (missing) console.warn(`skipped: ${missing}`);

describe.skipIf(describeMissing('openssl'))('against real servers', () => {
  const folder = peerDirectory('certificates');
  const words = { FILES: folder };
  const fill = (text) => text.replace(/\$([A-Z]+)/g, (_, name) => words[name]);
  let primary, standby;

  beforeAll(async () => {
    const server = makeCertificate(
      folder,
      'server',
      'db',
      '-addext',
      'subjectAltName=DNS:localhost,DNS:*.db.test',
    );
    const client = makeCertificate(folder, 'client', 'by_cert');
    makeCertificate(folder, 'stranger', 'localhost');
    const locked = join(folder, 'locked.key');
    execFileSync('openssl', [
      'pkey',
      '-in',
      client.key,
      '-aes128',
      '-passout',
      'pass:sesame',
      '-out',
      locked,
    ]);
    writeFileSync(join(folder, 'index'), '');
    const authority = `[ca]\ndefault_ca=d\n[d]\ndatabase=index\ndefault_md=sha256\ndefault_crl_days=2\n`;
    writeFileSync(join(folder, 'ca.cnf'), `${authority}certificate=server.crt\nprivate_key=server.key\n`);
    for (const step of ['-gencrl -out empty.crl', '-revoke server.crt', '-gencrl -out revoked.crl'])
      execFileSync('openssl', ['ca', '-config', 'ca.cnf', ...step.split(' ')], {
        cwd: folder,
        stdio: 'pipe',
      });

    primary = await startManagedPostgres({
      files: { 'server.crt': server.cert, 'server.key': server.key, 'clients.crt': client.cert },
      settings: { ssl: 'on', ssl_ca_file: 'clients.crt' },
      rules: [
        'hostssl all tls_only 127.0.0.1/32 scram-sha-256',
        'hostnossl all plain_only 127.0.0.1/32 scram-sha-256',
        'hostssl all by_cert 127.0.0.1/32 cert',
        'host all trusted 127.0.0.1/32 trust',
        'host all clear 127.0.0.1/32 password',
        'host all u,odd 127.0.0.1/32 scram-sha-256',
      ],
    });
    const roles = ['u', 'tls_only', 'plain_only', 'by_cert', 'trusted', 'clear'];
    await primary.admin(roles.map((role) => `create role ${role} login password 'pw';`).join(''));
    await primary.admin(String.raw`create role odd login password 'a?b#c:d+\e'`);
    await primary.admin('create database u owner u');
    standby = await startFrozenStandby(primary);
    Object.assign(words, {
      PORT: primary.port,
      PRIMARY: `127.0.0.1:${primary.port}`,
      NAMED: `localhost:${primary.port}`,
      STANDBY: `127.0.0.1:${standby.port}`,
      DEAD: `127.0.0.1:${await freePort()}`,
      SOCKETS: primary.cluster,
    });
  });
  afterAll(async () => {
    await Promise.all([primary?.close(), standby?.close()]);
    rmSync(folder, { recursive: true });
  });

  const SERVER_CA = 'sslrootcert=$FILES/server.crt';
  const OTHER_CA = 'sslrootcert=$FILES/stranger.crt';
  const CLIENT = 'sslcert=$FILES/client.crt';
  const UNKNOWN = /certificate is refused.*sslrootcert=FILE/;
  const PASSWORDS = String.raw`# a comment
127.0.0.1:1:*:u:other
*:$PORT:u:u:pw
127.0.0.1:*:*:odd:a?b#c\:d+\\e
`;
  const SERVICES =
    '[other]\nport=1\n[tower]\nhost=127.0.0.1\nport=$PORT\nuser=u\npassword=pw\nsslmode=disable\n';

  // `since` is the first psql to know the case. `differs` marks where we go on and psql does not.
  test.each(
    [
      ['u:pw@$PRIMARY', 'u tls'],
      ['u:pw@$STANDBY', 'u standby plain'],
      ['u:pw@$PRIMARY?sslmode=disable', 'u plain'],
      ['u:pw@$PRIMARY?sslmode=allow', 'u plain'],
      ['tls_only:pw@$PRIMARY/u?sslmode=allow', 'tls_only tls'],
      ['plain_only:pw@$PRIMARY/u?sslmode=prefer', 'plain_only plain'],
      ['tls_only:pw@$PRIMARY/u?sslmode=disable', /no encryption.*sslmode/],
      ['u:pw@$PRIMARY?sslmode=require', 'u tls'],
      ['u:pw@$PRIMARY?ssl=true', 'u tls'],
      ['u:pw@$STANDBY?sslmode=require', /no TLS, which sslmode=require needs/],
      ['u:pw@$STANDBY?requiressl=1', /no TLS/],
      [`u:pw@$PRIMARY?sslmode=require&${SERVER_CA}`, 'u tls'],
      [`u:pw@$PRIMARY?sslmode=require&${OTHER_CA}`, UNKNOWN],
      ['u:pw@$PRIMARY?sslmode=require&sslrootcert=$FILES/none', 'u tls'],
      ['u:pw@$PRIMARY?sslmode=require', UNKNOWN, { copy: { '.postgresql/root.crt': 'stranger.crt' } }],
      [`u:pw@$PRIMARY?sslmode=prefer&${OTHER_CA}`, 'u plain'],
      [`u:pw@$PRIMARY?sslmode=verify-ca&${SERVER_CA}`, 'u tls'],
      [`u:pw@$PRIMARY?sslmode=verify-ca&${OTHER_CA}`, UNKNOWN],
      ['u:pw@$NAMED?sslmode=verify-ca', UNKNOWN],
      ['u:pw@$NAMED?sslmode=verify-full', UNKNOWN],
      [`u:pw@$NAMED?sslmode=verify-full&${OTHER_CA}`, UNKNOWN],
      [
        'u:pw@$NAMED?sslmode=verify-full&sslrootcert=$FILES/none',
        /sslrootcert names .*none, which is not there/,
      ],
      ['u:pw@$NAMED?sslmode=verify-full&sslrootcert=$FILES/ca.cnf', /holds no certificate/],
      [`u:pw@$NAMED?sslmode=verify-full&${SERVER_CA}`, 'u tls'],
      ['u:pw@$NAMED?sslmode=verify-full', 'u tls', { copy: { '.postgresql/root.crt': 'server.crt' } }],
      [`u:pw@$PRIMARY?sslmode=verify-full&${SERVER_CA}`, /is for DNS:localhost.*not for 127.0.0.1/],
      [`u:pw@a.db.test:$PORT?hostaddr=127.0.0.1&sslmode=verify-full&${SERVER_CA}`, 'u tls'],
      [`u:pw@a.b.db.test:$PORT?hostaddr=127.0.0.1&sslmode=verify-full&${SERVER_CA}`, /not for a.b.db.test/],
      [`u:pw@$NAMED?sslmode=verify-full&${SERVER_CA}&sslcrl=$FILES/empty.crl`, 'u tls'],
      [`u:pw@$NAMED?sslmode=verify-full&${SERVER_CA}&sslcrl=$FILES/revoked.crl`, /revoked/],
      ['u:pw@$NAMED?sslrootcert=system', 'u tls', { since: 16, env: { SSL_CERT_FILE: '$FILES/server.crt' } }],
      [
        'u:pw@$PRIMARY?sslrootcert=system',
        /not for 127/,
        { since: 16, env: { SSL_CERT_FILE: '$FILES/server.crt' } },
      ],
      ['u:pw@$NAMED?sslrootcert=system', UNKNOWN, { since: 16 }],
      [
        'u:pw@$NAMED?sslmode=verify-full',
        'u tls',
        { differs: true, env: { NODE_EXTRA_CA_CERTS: '$FILES/server.crt' } },
      ],
      [`u:pw@$PRIMARY?sslmode=no-verify&${OTHER_CA}`, 'u tls', { differs: true }],
      ['u:pw@$PRIMARY?sslmode=require&sslnegotiation=direct', 'u tls', { since: 17 }],
      ['u:pw@$PRIMARY?sslmode=require&ssl_max_protocol_version=TLSv1.2', 'u tls'],
      [`by_cert@$PRIMARY/u?${CLIENT}&sslkey=$FILES/client.key`, 'by_cert tls'],
      [`by_cert@$PRIMARY/u?${CLIENT}&sslkey=$FILES/locked.key&sslpassword=sesame`, 'by_cert tls'],
      [
        `by_cert@$PRIMARY/u?${CLIENT}&sslkey=$FILES/locked.key&sslpassword=no`,
        /check sslcert, sslkey and sslpassword/,
      ],
      ['by_cert@$PRIMARY/u', /valid client certificate.*sslcert/],
      ['u:pw@$PRIMARY?sslmode=require&channel_binding=require', 'u tls'],
      ['u:pw@$STANDBY?channel_binding=require', /channel_binding=require needs/],
      ['clear:pw@$PRIMARY/u?channel_binding=require', /channel_binding=require needs/],
      ['trusted@$PRIMARY/u?channel_binding=require', /channel_binding=require needs/],
      ['u:pw@$PRIMARY?require_auth=scram-sha-256', 'u tls', { since: 16 }],
      ['clear:pw@$PRIMARY/u?require_auth=!password', /require_auth does not allow/, { since: 16 }],
      ['trusted@$PRIMARY/u?require_auth=md5,password', /require_auth does not allow/, { since: 16 }],

      ['u:pw@$DEAD,$STANDBY,$PRIMARY', 'u standby plain'],
      ['u:pw@$DEAD,$STANDBY,$PRIMARY?target_session_attrs=read-write', 'u tls'],
      ['u:pw@$STANDBY,$PRIMARY?target_session_attrs=primary', 'u tls'],
      ['u:pw@$PRIMARY,$STANDBY?target_session_attrs=read-only', 'u standby plain'],
      ['u:pw@$PRIMARY,$STANDBY?target_session_attrs=prefer-standby', 'u standby plain'],
      ['u:pw@$PRIMARY,$DEAD?target_session_attrs=prefer-standby', 'u tls'],
      [
        'u:pw@$DEAD,$STANDBY?target_session_attrs=read-write',
        /nothing listens.*read-only standby.*must be read-write/,
      ],
      ['u:pw@$DEAD,$PRIMARY?load_balance_hosts=random', 'u tls', { since: 16 }],
      ['tls_only:pw@$STANDBY,$PRIMARY/u', /no pg_hba.conf entry/],
      ['u:pw@/?host=127.0.0.1,127.0.0.1&port=$PORT', 'u tls'],
      ['u@:$PORT?host=$SOCKETS&sslmode=verify-full', 'u plain'],

      [String.raw`odd:a?b#c:d+\e@$PRIMARY/u`, 'odd tls'],
      ['u:wrong@$PRIMARY', /password authentication failed.*check the user and the password$/],
      ['u@$PRIMARY', /wants a password: give one in the URL, in PGPASSWORD or in .*\.pgpass$/],
      ['u:pw@$PRIMARY/no-such', /CREATE DATABASE "no-such" OWNER u;/],
      ['u:pw@$PRIMARY?options=-c%20test.mark%3Dx', 'u tls x'],
      ['u@$PRIMARY', 'u tls', { write: { '.pgpass': PASSWORDS } }],
      ['odd@$PRIMARY/u', 'odd tls', { write: { '.pgpass': PASSWORDS } }],
      ['u@$PRIMARY', /chmod 600/, { write: { '.pgpass': PASSWORDS }, mode: 0o660 }],
      ['u@$PRIMARY?passfile=$HOME/p', 'u tls', { write: { p: PASSWORDS } }],
      [
        'u@$PRIMARY',
        /password authentication failed/,
        { write: { '.pgpass': PASSWORDS }, env: { PGPASSWORD: 'no' } },
      ],
      [
        '',
        'odd plain y',
        {
          write: { p: PASSWORDS },
          env: {
            PGHOST: '127.0.0.1',
            PGPORT: '$PORT',
            PGUSER: 'odd',
            PGDATABASE: 'u',
            PGPASSFILE: '$HOME/p',
            PGSSLMODE: 'disable',
            PGOPTIONS: '-c test.mark=y',
          },
        },
      ],
      ['u:pw@$PRIMARY?sslmode=require', 'u tls', { env: { PGSSLMODE: 'disable', PGPASSWORD: 'no' } }],
      ['u:pw@$NAMED', UNKNOWN, { env: { PGSSLMODE: 'verify-full', PGSSLROOTCERT: '$FILES/stranger.crt' } }],
      ['u:pw@$STANDBY,$PRIMARY', 'u tls', { env: { PGTARGETSESSIONATTRS: 'read-write' } }],
      [
        '?service=tower',
        'u plain',
        { write: { '.pg_service.conf': SERVICES }, env: { PGSSLMODE: 'require' } },
      ],
      ['?sslmode=require', 'u tls', { write: { '.pg_service.conf': SERVICES }, env: { PGSERVICE: 'tower' } }],
      ['$PRIMARY?service=none', /service "none" is not defined/],
    ].map(([rest, outcome, setting = {}]) => [rest, outcome, setting]),
  )('%s gives %s', async (rest, outcome, setting) => {
    const { copy = {}, write = {}, mode = 0o600, since = 0, differs = false } = setting;
    const home = (words.HOME = temporaryDirectory());
    for (const [name, text] of Object.entries(write)) writeFileSync(join(home, name), fill(text));
    for (const name of Object.keys(write)) chmodSync(join(home, name), mode);
    for (const [name, source] of Object.entries(copy)) {
      mkdirSync(dirname(join(home, name)));
      cpSync(join(folder, source), join(home, name));
    }
    const variables = Object.entries(setting.env ?? {}).map(([name, value]) => [name, fill(value)]);
    const env = { HOME: home, PGSYSCONFDIR: home, ...Object.fromEntries(variables) };
    const url = `postgresql://${fill(rest)}`;

    const ask = async () => {
      const client = await new Dialer(url, { env }).connect();
      return (await client.query(WHO).finally(() => client.end())).rows[0].who;
    };
    const isRefusal = outcome instanceof RegExp;
    await (isRefusal ? expect(ask()).rejects.toThrow(outcome) : expect(ask()).resolves.toBe(outcome));
    if (!(psqlVersion >= since)) return;
    const theirs = await runProgram(psql, ['-XwAt', '-c', WHO, url], { env }).catch(() => 'refused');
    expect(theirs.trim()).toBe(isRefusal || differs ? 'refused' : outcome);
  });

  async function mockServer(onSocket) {
    const server = createServer((socket) => onSocket(socket.on('error', () => undefined)));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    return `127.0.0.1:${server.address().port}`;
  }

  test('a pool passes over a silent host and a standby, and does not wait for that host again', async () => {
    let calls = 0;
    const silent = await mockServer((socket) => (socket.resume(), calls++));
    const url = fill(`postgres://u:pw@${silent},$STANDBY,$PRIMARY?connect_timeout=3`);
    const store = connectStore({ url, allowFsyncOff: false, log: recordingLogger().log, patienceMs: 0 });
    onTestFinished(() => store.close());
    for (const pool of [store.pool, store.openPool(1)])
      expect((await pool.query(WHO)).rows).toEqual([{ who: 'u tls' }]);
    expect(calls).toBe(1);
  });

  test.each([
    [
      'a web server',
      'prefer',
      Buffer.from('HTTP/1.1 400 Bad Request\r\n\r\n'),
      /does not answer as Postgres/,
    ],
    ['a server that wants Kerberos', 'disable', Buffer.from('520000000800000007', 'hex'), /wants Kerberos/],
  ])('%s is named as such', async (_, sslmode, answer, message) => {
    const address = await mockServer((socket) => socket.once('data', () => socket.end(answer)));
    await expect(new Dialer(`postgres://u@${address}?sslmode=${sslmode}`).connect()).rejects.toThrow(message);
  });

  test('a tower on sslmode=require says what that leaves unchecked', async () => {
    const url = fill(
      'postgres://u:pw@$DEAD,$STANDBY,$PRIMARY/u?sslmode=require&target_session_attrs=read-write',
    );
    const tower = await spawnTower(['--database-url', url]);
    expect(tower.logs.filter(({ msg }) => /sslmode=require.*verify-full/.test(msg))).toHaveLength(1);
    expect(tower.logs.filter(({ level }) => level === undefined)).toEqual([]);
  });

  test('a pool follows a failover to the other host of its URL', async () => {
    const url = fill('postgres://u:pw@$STANDBY,$PRIMARY');
    const store = connectStore({ url, allowFsyncOff: false, log: recordingLogger().log });
    onTestFinished(() => store.close());
    const port = async () => (await store.pool.query('select inet_server_port() as port')).rows[0].port;
    expect(await port()).toBe(primary.port);
    await primary.stop();
    await standby.admin('select pg_promote()');
    await expect.poll(port).toBe(standby.port);
  });
});
