import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { runDemo } from '../../src/demo/story.js';
import { runCli } from '../support/cli.js';
import { spawnCli } from '../support/command.js';
import { temporaryDirectory } from '../support/services.js';

const leftovers = (folder) => readdirSync(folder).filter((name) => name.startsWith('bartizan-demo'));

test("punishes both breaches, heeds no real tower's settings, and leaves nothing", async () => {
  const TMPDIR = temporaryDirectory();
  const { code, stdout, stderr } = await runCli(['demo'], {
    env: { TMPDIR, BARTIZAN_DATABASE_URL: 'no URL' },
  });
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout).toContain('SIMULATED');
  expect(stdout).toContain('has 1 update and 1 appointment');
  expect(stdout).toMatch(/block 103: 99\d,\d{3} sat go to Alice\n.*block 103: 2,49\d,\d{3} sat go to Carol/);
  expect(stdout).not.toMatch(/undefined|null/);
  expect(leftovers(TMPDIR)).toEqual([]);
});

test('leaves nothing after Ctrl-C', async () => {
  const TMPDIR = temporaryDirectory();
  const demo = spawnCli(['demo'], { TMPDIR });
  const closed = once(demo, 'close');
  await expect.poll(() => leftovers(TMPDIR)).toHaveLength(1);
  demo.kill('SIGINT');
  expect(await closed).toEqual([130, null]);
  expect(leftovers(TMPDIR)).toEqual([]);
});

test('fails when the node swallows the penalty', async () => {
  const stdout = vi.spyOn(process.stdout, 'write').mockReturnValue(true);
  onTestFinished(() => stdout.mockRestore());
  const txid = '11'.repeat(32);
  const intercept = ({ method, params: [first] }, answer) => {
    if (method === 'sendrawtransaction') return txid;
    return method === 'gettxout' && first === txid ? { confirmations: 0 } : answer();
  };
  const demo = runDemo({ signal: new AbortController().signal, isPaced: false, intercept });
  await expect(demo).rejects.toThrow('does not hold the penalty that Alice signed');
  expect(stdout.mock.calls.join('')).not.toContain('punished');
});
