// Alerts as ntfy's own server reads them.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { addGuest, run, stage } from '../admin/alerting.js';
import { addBreach } from '../admin/support.js';
import { runCli } from '../support/cli.js';
import { freePort, peerDirectory, startDaemon } from '../support/peers/daemon.js';
import { forThisTest, requirePrograms } from '../support/peers/in-test.js';
import { programPath, runProgram } from '../support/peers/programs.js';
import { temporaryDirectory } from '../support/services.js';

/** A server that wants a login. Its own config file keeps out the machine's, which may name an upstream. */
async function startNtfy() {
  const [directory, host] = [peerDirectory('ntfy'), `127.0.0.1:${await freePort()}`];
  const config = join(directory, 'server.yml');
  const settings = {
    'listen-http': host,
    'upstream-base-url': '',
    'auth-file': join(directory, 'users.db'),
    'auth-default-access': 'deny-all',
  };
  writeFileSync(config, JSON.stringify(settings));
  const path = programPath('ntfy');
  const isReady = async () => (await fetch(`http://${host}/v1/health`)).ok;
  await forThisTest(startDaemon({ path, args: ['serve', '--config', config], directory, isReady }));
  const env = { HOME: directory, NTFY_PASSWORD: 'made up' };
  await runProgram(path, ['user', '--config', config, 'add', '--role=admin', 'owner'], { env });
  const headers = { authorization: `Basic ${btoa('owner:made up')}` };
  const { token } = await (
    await fetch(`http://${host}/v1/account/token`, { method: 'POST', headers })
  ).json();
  const read = async (topic) => {
    const lines = await (await fetch(`http://${host}/${topic}/json?poll=1`, { headers })).text();
    return lines.split('\n').flatMap((line) => (line ? JSON.parse(line) : []));
  };
  return { host, token, read };
}

test('ntfy shows the title, the priority and what to do', async (context) => {
  requirePrograms(context, 'ntfy');
  const { host, token, read } = await startNtfy();
  const { services, db } = await stage();
  const name = 'Zoë O’Brien 😀';
  const party = await addGuest(db, name, { alert_url: `http://owner:made%20up@${host}/guest#ntfy` });
  await addBreach(db, { party, state: 'invalid', cause: '€'.repeat(5000), penalty: null, to_local: 0 });
  run(services, { ntfyUrl: `http://:${token}@${host}/tower` });

  for (const topic of ['tower', 'guest']) {
    await expect
      .poll(async () => (await read(topic)).find(({ priority }) => priority === 5))
      .toMatchObject({
        title: `Bartizan (regtest): breach cannot be punished, for ${name}`,
        tags: ['rotating_light'],
        message: expect.stringMatching(/^breach cannot be punished: .*€…\n\nStart the node now/),
      });
  }
});

test('`alerts test` says what ntfy answered', async (context) => {
  requirePrograms(context, 'ntfy');
  const { host, token, read } = await startNtfy();
  const tryAt = (url) => runCli(['alerts', 'test', '--datadir', temporaryDirectory(), '--ntfy-url', url]);
  expect(await tryAt(`http://${host}/tower`)).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('HTTP 403'),
  });
  expect(await tryAt(`http://:${token}@${host}/tower`)).toMatchObject({ code: 0 });
  expect(await read('tower')).toMatchObject([{ title: 'Bartizan: test', priority: 3 }]);
});
