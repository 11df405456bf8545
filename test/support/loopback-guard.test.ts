import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runCli } from './command.js';
import { runProgram } from './peers/programs.js';
import { temporaryDirectory } from './services.js';
import { GUARD } from './stay-on-loopback.js';

// The calls beneath the guard are stand-ins, so nothing leaves even if the guard fails.
const SCRIPT = `
  import dns from 'node:dns';
  import net from 'node:net';
  const passed = [];
  net.Socket.prototype.connect = function ([{ host }]) { passed.push(host); return this; };
  dns.lookup = dns.promises.Resolver.prototype.resolve4 = async (name) => passed.push(name);
  await import(${JSON.stringify(GUARD)});
  const ignore = () => undefined;
  for (const host of ['127.0.0.1', '::1', '192.0.2.1']) net.connect({ host, port: 1 }).on('error', ignore);
  net.connect({ host: 'mocked.invalid', port: 1 }).on('error', ignore).emit('lookup', null, '2001:db8::1');
  for (const name of ['localhost', 'a.invalid']) dns.lookup(name, ignore);
  await new dns.promises.Resolver().resolve4('b.invalid').catch(ignore);
  console.log(passed.join(' '));`;

test('the guard passes loopback, and refuses and notes the rest', async () => {
  const log = join(temporaryDirectory(), 'log');
  const passed = await runProgram(process.execPath, ['--input-type=module', '-e', SCRIPT], {
    env: { TEST_STRAY_LOG: log },
  });
  expect(passed).toBe('127.0.0.1 ::1 mocked.invalid localhost\n');
  expect(readFileSync(log, 'utf8').match(/^.*(?=, by)/gm)).toEqual([
    'a dial to 192.0.2.1',
    'a dial to 2001:db8::1',
    'a look-up of a.invalid',
    'a DNS query for b.invalid',
  ]);
});

test('the tests run under it, and their commands without public peers', async () => {
  const { Socket } = await import('node:net');
  expect(String(Socket.prototype.connect)).toContain('stray(');
  const { stdout } = await runCli(['config', '--json', '--datadir', temporaryDirectory()]);
  expect(stdout).toMatch(/"p2p":\s*"off"/);
});
