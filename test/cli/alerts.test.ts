import { readdirSync } from 'node:fs';
import { Webhook } from 'standardwebhooks';
import { expect, test } from 'vitest';
import { addGuest } from '../admin/alerting.js';
import { receiver } from '../admin/support.js';
import { runCli, spawnTower } from '../support/cli.js';
import { temporaryDirectory, testServices } from '../support/services.js';

test("the commands use a running tower's channels, and say what each answered", async () => {
  const [hook, phone, guest] = [await receiver(), await receiver(), await receiver()];
  phone.answer = () => 403;
  const { url, store } = await testServices();
  const tower = await spawnTower(['--database-url', url, '--webhook-url', hook.url, '--ntfy-url', phone.url]);
  await addGuest(store.db, 'O’Brien', { alert_url: guest.url });
  const outputs = [];
  const run = async (...words) => outputs[outputs.push(await tower.run(['alerts', ...words])) - 1];

  expect(await run('test')).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(
      /webhook +ok +HTTP 200\nntfy +failed +HTTP 403 \(the login.*\nO’Brien \(webhook\) +ok/,
    ),
  });
  const again = await run('test', 'o’brien', '--json');
  expect([again.code, JSON.parse(again.stdout)]).toMatchObject([
    0,
    { ok: true, channels: [{ guest: 'O’Brien', status: 200 }] },
  ]);
  const waiting = {
    channel: 'invite:99',
    key: 'k',
    subject: 's',
    type: 'not_watching',
    body: '{"text":"old words"}',
  };
  await store.db
    .insertInto('alerts')
    .values({ ...waiting, attempts: 2, last_error: 'HTTP 500' })
    .execute();
  const { stdout } = await run('list');
  expect(stdout).toMatch(/not_watching +waiting: HTTP 500, 2 tries +old words\n/);
  expect(stdout).toMatch(/O’Brien +test +delivered/);

  const { standard_secret } = JSON.parse((await run('secret', 'O’Brien', '--json')).stdout);
  const [toGuest, toHook] = [guest, hook].map(({ calls }) =>
    calls.find(({ body }) => body.includes('a test')),
  );
  expect(new Webhook(standard_secret).verify(toGuest.body, toGuest.headers)).toMatchObject({ type: 'test' });
  expect(() => new Webhook(standard_secret).verify(toHook.body, toHook.headers)).toThrow();
  expect(JSON.stringify([outputs, tower.logs])).not.toContain('s3cret');
});

test('a test needs a channel, and no tower', async () => {
  const [hook, datadir] = [await receiver(), temporaryDirectory()];
  const run = (...flags) => runCli(['alerts', 'test', '--datadir', datadir, ...flags]);
  expect(await run()).toMatchObject({ code: 1, stdout: expect.stringContaining('no channel is set') });
  expect(await run('--webhook-url', hook.url)).toMatchObject({ code: 0 });
  expect([hook.types(), readdirSync(datadir)]).toEqual([['test'], []]);
});
