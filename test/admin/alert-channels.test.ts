// What a phone, a chat, a verifier and a guest each receive.
import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { Webhook } from 'standardwebhooks';
import { describe, expect, it } from 'vitest';
import { callOut } from '../../src/admin/alerts/call-out.js';
import { kindOf } from '../../src/admin/alerts/channels.js';
import { composeAlert } from '../../src/admin/alerts/compose.js';
import { ntfyPayload } from '../../src/admin/alerts/ntfy.js';
import { guestSecret, standardSecret, webhookPayload } from '../../src/admin/alerts/webhook.js';
import { settingsFrom } from '../../src/config/load.js';
import { displayHash } from '../../wire/hash.js';
import {
  addGuest,
  NO_NODE,
  problemsTold,
  run,
  stage,
  typesOnceDrained,
  withoutProblems,
} from './alerting.js';
import { addBreach, addSession, randomKey, receiver } from './support.js';

const saying = (message, title = 'a title') =>
  composeAlert('mainnet', 'test', { title, message, action: 'Do this.', priority: 'high' }, {}).body;
const INVALID = { state: 'invalid', cause: 'bad signature', penalty: null, penalty_txid: null };
const decoded = (header) =>
  header.replace(/^=\?UTF-8\?B\?(.*)\?=$/, (_, text) => Buffer.from(text, 'base64').toString());
const shown = (phone) => phone.calls.map(({ headers }) => `${headers.priority} ${decoded(headers.title)}`);

describe('Standard Webhooks', () => {
  const key = randomBytes(24);
  it.for([
    ['a secret of that standard', `whsec_${key.toString('base64')}`, key],
    ['any other secret, as its text', 'päss word', Buffer.from('päss word')],
  ])('verifies an alert under %s', ([, secret, bytes]) => {
    const { body, headers } = webhookPayload(saying('O’Brien'), secret);
    for (const verifier of [new Webhook(standardSecret(secret)), new Webhook(bytes, { format: 'raw' })]) {
      expect(verifier.verify(body, headers)).toMatchObject({ id: headers['webhook-id'], message: 'O’Brien' });
      expect(() => verifier.verify(`${body} `, headers)).toThrow('No matching signature');
    }
  });
});

describe('words from outside', () => {
  const MARKUP = [
    '<!channel>',
    '<@U123>',
    '<@&1>',
    '<#1>',
    '@everyone',
    '@here',
    '<https://evil.example|x>',
    '[x](//evil)',
    'https://evil',
    'www.evil.com',
    'évil.рф',
    '10.0.0.1',
    '&lt;',
    '\\',
    '`',
    '*',
    '\n',
    '😀',
  ];
  const texts = fc
    .array(fc.oneof(fc.constantFrom(...MARKUP), fc.string()), { maxLength: 400, size: 'max' })
    .map((all) => all.join(''));

  it('make no mention and no link in Slack or Discord, and fit there and in ntfy', () => {
    fc.assert(
      fc.property(texts, (words) => {
        const { text, content, mrkdwn, allowed_mentions } = JSON.parse(saying(words));
        for (const each of [text, content])
          expect(each).not.toMatch(/@[\w&]|:\/\/|\]\(|\.\p{L}{2}|\d\.\d+\.\d|<[!#@\w]|\n/u);
        expect(text).not.toMatch(/[<>]|&(?!amp;|lt;|gt;)/);
        expect(content.replace(/\\./g, '')).not.toMatch(/[*_~`|[\]<>]/);
        expect([mrkdwn, allowed_mentions, content.isWellFormed()]).toEqual([false, { parse: [] }, true]);
        expect(content.length).toBeLessThanOrEqual(2000);
      }),
      { seed: 17, numRuns: 60 },
    );
    const { body } = ntfyPayload(saying('€'.repeat(9000)));
    expect(Buffer.byteLength(body)).toBeLessThan(4096);
    expect(body).toMatch(/…\n\nDo this\.$/);
  });

  it('still read as they were written', () => {
    const { text, message } = JSON.parse(saying('O’Brien & Co. <b> used 1.5 kB'));
    expect([message, text]).toEqual([
      'O’Brien & Co. <b> used 1.5 kB',
      'Bartizan (mainnet): O’Brien &amp; Co. &lt;b&gt; used 1.5 kB. Do this.',
    ]);
  });

  it.for(['Zoë 😀', '=?UTF-8?Q?x?=', 'a\r\nClick: b'])('stay in the title of ntfy: %j', (title) => {
    const { Title } = ntfyPayload(saying('', title)).headers;
    expect(Title).toMatch(/^[ -~]+$/);
    expect(decoded(Title)).toBe(`Bartizan: ${title.replace('\r\n', '\\u000d\\u000a')}`);
  });
});

describe('the phone', () => {
  it('rings urgently, with the name and what to do, when a real penalty is invalid or refused', async () => {
    const { services, db, hook: phone } = await stage();
    const party = await addGuest(db, 'O’Brien');
    await addBreach(db, { party, ...INVALID, to_local: 0 });
    await addBreach(db, { party: 0, state: 'detected', last_refusal: 'min relay fee not met' });
    await addBreach(db, { protocol: 'teos', party: -1, ...INVALID, is_checked: false });
    run(services, { ntfyUrl: phone.url.replace('//', '//:tk_token@') });
    await expect.poll(() => shown(phone).join()).toMatch(/4 [^,]*cannot be punished, for teos/);
    const urgent = () =>
      shown(phone)
        .filter((line) => line.startsWith('5'))
        .sort();
    await expect
      .poll(urgent)
      .toEqual([
        '5 Bartizan (regtest): breach cannot be punished, for O’Brien',
        '5 Bartizan (regtest): penalty refused, for your own node',
      ]);
    for (const { body, headers } of phone.calls.filter(({ headers }) => headers.priority === '5')) {
      expect(body).toMatch(/\(134 blocks left\)\n\nStart the node now/);
      expect(headers.authorization).toBe(`Basic ${btoa(':tk_token')}`);
    }
  });

  it("is spared the rest of a day's junk, and still hears of a real breach", async () => {
    const { services, db, hook: phone } = await stage();
    const earlier = Array.from({ length: 50 }, (_, key) => ({
      key,
      channel: 'ntfy',
      subject: 'breach:',
      type: '',
      body: '',
      delivered_at: new Date(),
    }));
    await db.insertInto('alerts').values(earlier).execute();
    await addBreach(db, { is_checked: false });
    const real = displayHash((await addBreach(db)).breach_txid);
    run(services, { ntfyUrl: phone.url });
    await expect.poll(() => phone.calls[0]?.body).toContain(real);
    expect(await db.selectFrom('alerts').execute()).toHaveLength(51);
  });

  it.for(['https://ntfy.sh', 'https://ntfy.sh/', 'https://ntfy.sh/my topic', 'mytopic'])(
    'is refused at %s',
    (url) =>
      expect(settingsFrom(['--ntfy-url', url], { HOME: '/nonexistent' })).rejects.toThrow(/ntfy-url.* must/),
  );
});

describe('a guest', () => {
  it('has an ntfy topic by its host or by a mark, and else a webhook', () => {
    const ntfy = ['https://ntfy.sh/a', 'https://u:p@NTFY.example.org/a', 'http://10.0.0.1/a#ntfy'];
    const hooks = ['https://example.org/ntfy', 'https://ntfy.sh/a#webhook', 'https://ntfyish.example/a'];
    expect([ntfy.map(kindOf), hooks.map(kindOf)]).toEqual([Array(3).fill('ntfy'), Array(3).fill('webhook')]);
  });

  it('hears of its own breaches and of outages, under a secret of its own', async () => {
    const { services, db, say, hook } = await stage();
    const [alice, bob, teosUser] = [await receiver(), await receiver(), randomKey()];
    const party = await addGuest(db, 'Alice', { alert_url: alice.url, teos_user_id: teosUser });
    const other = await addGuest(db, 'Bob', { alert_url: `${bob.url}#ntfy` });
    const bobs = await addBreach(db, { party: other });
    await addBreach(db, { party: 0 });
    const own = [
      await addBreach(db, { party, breach_txid: bobs.breach_txid, is_checked: false }),
      await addBreach(db, { party: null, owner: (await addSession(db, { invite_id: party })).client_key }),
      await addBreach(db, { party: -1, protocol: 'teos', owner: teosUser }),
    ];
    await say(NO_NODE);
    run(services, { webhookUrl: hook.url, webhookSecret: 'the operator’s' });
    await expect
      .poll(() => withoutProblems(alice.types()).sort())
      .toEqual([...Array(3).fill('breach_seen'), 'not_watching']);
    await expect.poll(() => bob.calls.length).toBe(2);
    await typesOnceDrained(db, hook);

    expect(
      alice
        .accepted()
        .flatMap(({ data }) => data.id ?? [])
        .sort(),
    ).toEqual(own.map(({ id }) => id));
    expect(shown(bob).sort()).toEqual([
      '4 Bartizan (regtest): breach seen, for Bob',
      '4 Bartizan (regtest): the tower is not watching',
    ]);
    expect(bob.calls[0].path).not.toContain('ntfy');
    for (const { body, headers } of alice.calls) {
      expect(body).not.toMatch(new RegExp(`Bob|bitcoind|${bobs.owner.toString('hex')}`));
      new Webhook(guestSecret('the operator’s', `invite:${party}`)).verify(body, headers);
      expect(() => new Webhook(standardSecret('the operator’s')).verify(body, headers)).toThrow();
    }
  });

  it("is not told the address of the tower's Bitcoin node", async () => {
    const { services, db, hook } = await stage();
    const party = await addGuest(db, 'Alice', { alert_url: hook.url });
    const last_refusal = 'bitcoind private.example:8332: min relay fee not met';
    await addBreach(db, { party, state: 'detected', last_refusal, last_refusal_kind: 'fee' });
    await addBreach(db, { party, ...INVALID, cause: `the penalty was rejected by ${last_refusal}` });
    run(services, {});
    await expect.poll(hook.types).toEqual(expect.arrayContaining(['penalty_refused', 'penalty_invalid']));
    expect(JSON.stringify(hook.accepted())).not.toContain('private');
  });

  it('whose address hangs or fails holds up nobody, and is a problem that names it', async () => {
    const { services, db, hook } = await stage();
    const [hung, gone] = [await receiver(), await receiver()];
    [hung.answer, gone.answer] = [() => undefined, () => 410];
    const party = await addGuest(db, 'Hung', { alert_url: hung.url });
    await addBreach(db, { party: await addGuest(db, 'Gone', { alert_url: gone.url }) });
    for (let count = 0; count < 60; count++) await addBreach(db, { party });
    run(services, { webhookUrl: hook.url });
    await expect.poll(() => problemsTold(hook, 'guest-alerts')).toHaveLength(1);
    expect((await typesOnceDrained(db, hook)).filter((type) => type === 'breach_seen')).toHaveLength(61);
    expect(services.troubles.list()[0].message).toContain('the alert address of Gone fails (HTTP 410)');
    expect(JSON.stringify([services.lines, hook.calls.map(({ body }) => body)])).not.toContain('s3cret');
  });

  it('has its onion address refused where there is no proxy', async () => {
    // The signal has ended, so that nothing is dialled even if the guard is gone.
    const { failure } = await callOut({ url: 'http://guest.onion/a' }, AbortSignal.abort());
    expect(failure).toContain('--tor.socks');
  });
});
