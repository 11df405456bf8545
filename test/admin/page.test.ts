import { join } from 'node:path';
import jsQR from 'jsqr';
import { chromium } from 'playwright-core';
import { PNG } from 'pngjs';
import { afterAll, beforeEach, expect, it, onTestFinished } from 'vitest';
import { startAdmin } from '../../src/admin/server.js';
import { announceTeosListener } from '../../src/store/teos/presence.js';
import { changeNode } from '../../src/store/tower/node-settings.js';
import { requirePrograms } from '../support/peers/in-test.js';
import { programPath } from '../support/peers/programs.js';
import { testServices } from '../support/services.js';
import {
  addBreach,
  addSession,
  addStuck,
  addTeosUser,
  invite,
  minutesAgo,
  randomKey,
  stageWatcher,
  testAdmin,
} from './support.js';

const QUIET = [
  '--disable-gpu',
  '--disable-quic',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];
const DESKTOP = { viewport: { width: 1120, height: 800 } };
const PHONE = { viewport: { width: 360, height: 740 }, deviceScaleFactor: 2, isMobile: true };

let browser;
beforeEach(async (context) => {
  requirePrograms(context, 'chromium');
  browser ??= await chromium.launch({ executablePath: programPath('chromium'), args: QUIET });
});
afterAll(() => browser?.close());

/** `refresh` skips the wait for the page's next look. `faults` are script errors and breaches of the CSP. */
async function open(url, options = DESKTOP) {
  const context = await browser.newContext({
    permissions: ['clipboard-read', 'clipboard-write'],
    ...options,
  });
  onTestFinished(() => context.close());
  const page = await context.newPage();
  const [faults, requests] = [[], []];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => message.text().includes('Content Security') && faults.push(message.text()));
  page.on('request', (request) => requests.push(request.url()));
  await page.goto(url);
  const refresh = () => page.evaluate(`document.dispatchEvent(new Event('visibilitychange'))`);
  const textOf = (selector) => page.locator(selector).innerText();
  // With SCREENSHOTS=FOLDER the pages are kept, to be looked at.
  const keep = (name) =>
    process.env.SCREENSHOTS &&
    page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`), fullPage: true });
  return { page, faults, requests, refresh, textOf, keep };
}

const PEERS = {
  name: 'p2p peers',
  state: 'ok',
  detail: null,
  height: 281_412,
  peers: [
    { address: '192.0.2.7:38333', fault: null, height: 281_412, isPruned: false },
    { address: '198.51.100.4:38333', fault: null, height: 281_412, isPruned: true },
  ],
};

async function busyTower(info = {}, alertSetup = { channels: ['ntfy'], heartbeat: true }) {
  const admin = await testAdmin({ services: await testServices({ network: 'signet' }), info, alertSetup });
  const { db } = admin;
  const say = await stageWatcher(admin.services.url, 281_412);
  await say({ more: [PEERS] });
  const listener = await announceTeosListener(admin.services.store, expect.unreachable);
  onTestFinished(() => listener.stop());
  const alice = await invite(db, 'alice', { maxBytes: 100_000 });
  await addSession(db, { updates: 1024, last_used_at: minutesAgo(1900) });
  await addSession(db, { updates: 212, blob_type: 26, last_used_at: minutesAgo(47) });
  await addSession(db, {
    updates: 96,
    invite_id: alice.id,
    sweep_fee_rate: 5000,
    last_used_at: minutesAgo(190),
  });
  await addSession(db, { updates: 655, last_used_at: minutesAgo(2) });
  await invite(db, 'O’Brien', { teosUserId: (await addTeosUser(db, 318)).user_id, maxBytes: 1_000_000 });
  await changeNode(db, 'own', { name: 'home' });
  const hours = Array.from({ length: 48 }, (_, ago) => ({
    hour: new Date(Math.floor(Date.now() / 3_600_000 - ago) * 3_600_000),
    backups: Math.round(24 + 16 * Math.sin(ago / 3.8) + ((ago * 7) % 11)),
  }));
  const counts = hours.flatMap(({ hour, backups }) => [
    { hour, protocol: 'lnd', backups },
    { hour, protocol: 'teos', backups: backups % 9 },
  ]);
  await db.insertInto('backups_by_hour').values(counts).execute();
  await addBreach(db, {
    state: 'final',
    breach_height: 280_102,
    spent_height: 280_103,
    detected_at: minutesAgo(13_100),
    closed_at: new Date(),
  });
  return { ...admin, say, link: `${admin.origin}/#token=${admin.token}` };
}

async function decodeQr(locator) {
  const { data, width, height } = PNG.sync.read(await locator.screenshot());
  return jsQR(new Uint8ClampedArray(data), width, height, { inversionAttempts: 'dontInvert' })?.data;
}

it('shows a protected tower, with URIs to scan and copy, loading nothing from elsewhere', async () => {
  const teos_id = randomKey().toString('hex');
  const { link, origin, info, token } = await busyTower({
    teos_id,
    teos_uris: [`${teos_id}@tower.example:9814`],
  });
  const { page, faults, requests, textOf, keep } = await open(link);
  expect(await textOf('#verdict')).toMatch(
    /^Protected\s+Watching signet at block 281,412, for 2,305 revoked states/,
  );
  expect(await page.title()).toBe('Protected · Bartizan');
  expect(await textOf('#figures')).toMatch(/2 minutes ago[^]*1,987[^]*teos appointments\s+318/);
  expect(await textOf('#sessions')).toMatch(/alice\s+anchors\s+20 sat\/vB\s+96 \/ 1,024/);
  expect(await textOf('#nodes')).toMatch(
    /home[^]*alice\s+invite\s+Last backup\s+3 hours ago\s+Stored\s+31.7 kB of 100 kB\s+ok\s+O’Brien/,
  );
  expect(await textOf('#sources')).toMatch(
    /bitcoind 127.0.0.1:8332[^]*198.51.100.4:38333\s+block 281,412, pruned/,
  );
  expect(await textOf('#alerts')).toContain('By ntfy, with a heartbeat');
  expect(await textOf('#about')).toMatch(/^Bartizan \d+\.\d+\.\d+ on signet · Free disk: \d/);
  await keep('protected');

  expect(await decodeQr(page.locator('.qr').first())).toBe(info.uris[0]);
  expect(await decodeQr(page.locator('.qr').last())).toBe(`${teos_id}@tower.example:9814`);
  const clipboard = await page.evaluateHandle('navigator.clipboard');
  const copied = () => clipboard.evaluate((each) => each.readText());
  await page.click('#copy-uri-0');
  await expect.poll(copied).toBe(info.uris[0]);
  // As over plain http on the local network.
  await page.evaluate(`Object.defineProperty(navigator, 'clipboard', { value: undefined })`);
  await page.click('#copy-teos-uri-0');
  await expect.poll(copied).toBe(`${teos_id}@tower.example:9814`);

  expect(await page.locator('.plot g').count()).toBe(48);
  await page.click('#range-30d');
  await expect.poll(() => page.locator('.plot g').count()).toBe(30);
  expect(page.url()).toBe(`${origin}/`);
  expect(requests.filter((url) => !url.startsWith(origin) || url.includes(token))).toEqual([]);
  expect(faults).toEqual([]);
});

it('fits a phone in the dark, counts a breach down, and shows outside text as text', async () => {
  const uri = `${randomKey().toString('hex')}@${'a2'.repeat(28)}.onion:9911`;
  const { link, db, say, services } = await busyTower({ uris: [uri] });
  const markup = '<img src=x onerror=alert(1)>';
  const breach = await addBreach(db, { state: 'detected', breach_height: 281_400, last_refusal: markup });
  await addStuck(db);
  await db.insertInto('session_gaps').values({ session_id: 2, first_seq: 30, last_seq: 41 }).execute();
  services.troubles.raise('tor', 'warning', markup);
  const { page, faults, refresh, textOf, keep } = await open(link, { ...PHONE, colorScheme: 'dark' });
  expect(await textOf('#verdict')).toMatch(/^A breach needs action[^]*home: Bring this node online/);
  expect(await page.locator('#verdict.bad, .breach.bad, #node-own.bad').count()).toBe(3);
  for (const part of ['#verdict', '#breaches']) expect(await textOf(part)).toContain(markup);
  expect(await textOf('.countdown')).toBe('132 blocks left, about 22 hours');
  expect(await textOf('#healing')).toMatch(/sends update 12[^]*30 to 41/);

  await page.click('#breaches summary');
  await say({ scanned: 281_413 });
  await refresh();
  await expect.poll(() => textOf('.countdown')).toContain('131 blocks left');
  expect(await textOf('#breaches')).toContain(breach.penalty.toString('hex'));
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(PHONE.viewport.width);
  expect(await decodeQr(page.locator('.qr'))).toBe(uri);
  await keep('phone');
  expect(faults).toEqual([]);
});

it.each([
  ['phone', PHONE],
  ['desktop', DESKTOP],
])(
  'fits the longest names on a %s, with nodes in trouble first and commands as code',
  async (device, options) => {
    const { link, db } = await busyTower({}, { channels: [], heartbeat: false });
    const name = 'W'.repeat(64);
    const { id } = await invite(db, name, { maxBytes: 1000 });
    await addSession(db, { updates: 3, invite_id: id });
    await db
      .insertInto('node_refusals')
      .values({ node: `invite:${id}`, cause: 'quota', wanted_bytes: 330 })
      .execute();
    await addBreach(db, { party: id, breach_height: 281_410 });
    const quiet = await invite(db, 'quiet');
    await addSession(db, { updates: 3, invite_id: quiet.id, last_used_at: minutesAgo(288_000) });
    for (let count = 0; count < 9; count++) await invite(db, `friend ${count}`);

    const { page, textOf, keep, faults } = await open(link, options);
    expect(await textOf('#verdict')).toMatch(
      /nobody will be told[^]*W: Backups are refused[^]*quiet: Silent for 200 days/,
    );
    expect((await page.locator('.node strong').allInnerTexts()).slice(0, 3)).toEqual([name, 'quiet', 'home']);
    expect(await page.locator('.node:visible').count()).toBe(12);
    expect(await textOf('#verdict code >> nth=0')).toMatch(/^bartizan invite set/);
    await page.click('#node-summary-invite-3');
    expect(await textOf('#uri-invite-3-0')).toMatch(/^0[23]\w{64}@tower.example:9911$/);
    expect(await textOf('main')).not.toContain('`');
    await keep(`troubles-${device}`);
    const spilling = `[...document.querySelectorAll('html, .card, .node, .verdict')]
    .filter((each) => each.scrollWidth > each.clientWidth).map((each) => each.id)`;
    expect(await page.evaluate(spilling)).toEqual([]);
    expect(faults).toEqual([]);
  },
);

it('says when the tower is not watching, when it is silent, and when it is back', async () => {
  const { link, say, stop, services, address, networkDir, info } = await busyTower();
  const { page, refresh, textOf, keep } = await open(link);
  await page.waitForSelector('#verdict.good');
  await say({ state: 'no-node', reason: 'bitcoind refuses the connection' });
  // Left to the page's own timer.
  await expect.poll(() => textOf('#verdict')).toMatch(/^Not protected[^]*bitcoind refuses the connection/);
  await keep('not-protected');

  await stop();
  await refresh();
  await page.waitForSelector('#stale:visible');
  expect(await page.isVisible('#verdict')).toBe(false);
  expect(await page.title()).toContain('not answering');
  await keep('stale');

  await say();
  const again = await startAdmin(services, { listen: address, hosts: [], networkDir, info: () => info });
  onTestFinished(() => again.stop());
  await refresh();
  await page.waitForSelector('#verdict.good:visible');
  expect(await page.isVisible('#stale')).toBe(false);
});

it('asks for the token, remembers it, pages through sessions, and forgets it on signing out', async () => {
  const { origin, token, info, services, db } = await testAdmin();
  await stageWatcher(services.url);
  const { page, refresh, textOf, keep } = await open(origin);
  await page.fill('#token', 'wrong');
  await page.keyboard.press('Enter');
  await expect.poll(() => textOf('#login-error')).toContain('not the token');
  await keep('login');
  await page.fill('#token', ` ${token} `);
  await page.keyboard.press('Enter');
  await page.waitForSelector('#verdict');
  await page.reload();
  expect(await textOf('#verdict h2')).toBe('Watching, with nothing to guard yet');
  await keep('empty');

  for (let count = 0; count < 12; count++) await addSession(db);
  await refresh();
  await page.click('#older');
  await expect.poll(() => page.locator('tbody tr').count()).toBe(2);
  await page.click('#newest');
  await expect.poll(() => page.locator('tbody tr').count()).toBe(10);

  await page.click('#sign-out');
  expect(await page.content()).not.toContain(info.pubkey);
  await page.reload();
  await page.waitForSelector('#login:visible');
});
