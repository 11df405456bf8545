// The executables, and every command, alias, argument, flag and option of the built `bartizan`.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { MANIFEST, runCli } from '../support/command.js';
import { temporaryDirectory } from '../support/services.js';
import { Surface } from './surface.js';

const PRINTER = new URL('print-commands.js', import.meta.url);

const valueOf = ({ required, optional }) => (required ? '<value>' : optional ? '[value]' : 'switch');
const identityOf = (option) => `${option.long} ${valueOf(option)}`;

function flatten(command, parents = []) {
  const words = [...parents, command.name];
  return [{ ...command, path: words.join(' ') }, ...command.commands.flatMap((each) => flatten(each, words))];
}

export async function listCommands() {
  const { stdout, stderr } = await runCli([], { env: { NODE_OPTIONS: `--import ${PRINTER}` } });
  expect(stdout, stderr).toMatch(/^\{/);
  return flatten(JSON.parse(stdout));
}

function addFlag(surface, owner, option) {
  surface.add(`${owner} ${option.long}`, valueOf(option));
  if (option.short) surface.add(`${owner} ${option.short}`, `as ${option.long}`);
  for (const choice of option.argChoices ?? []) surface.add(`${owner} ${option.long} ${choice}`);
}

/** Each flag of `serve` is a variable and a line of the config file too. An empty one is known, and sets nothing. */
async function addOptions(surface, flags) {
  const names = flags.map(({ long }) => long.slice(2));
  const variables = names.map((name) => `BARTIZAN_${name.toUpperCase().replace(/[.-]/g, '_')}`);
  const inFile = flags.filter(({ long }) => long !== '--config');
  const datadir = temporaryDirectory();
  const lines = inFile.map(({ long, required }) => `${long.slice(2)}=${required ? '' : 'false'}`);
  writeFileSync(join(datadir, 'bartizan.conf'), lines.join('\n'));
  const { code, stderr } = await runCli(
    ['config', '--network', 'regtest', '--datadir', datadir, '--bitcoind.dir', datadir],
    { env: Object.fromEntries(variables.map((name) => [name, ''])) },
  );
  expect(stderr).not.toContain('unknown');
  expect(code, stderr).toBe(0);
  for (const name of variables) surface.add(`variable ${name}`);
  for (const { long } of inFile) surface.add(`option ${long.slice(2)}`);
}

export async function readCommands(commands) {
  const surface = new Surface();
  for (const name of Object.keys(MANIFEST.bin)) surface.add(`executable ${name}`);
  for (const path of Object.keys(MANIFEST.exports)) surface.add(`module ${join(MANIFEST.name, path)}`);

  const flagsOf = (name) => commands.find(({ path }) => path === `bartizan ${name}`).options;
  await addOptions(surface, flagsOf('serve'));
  // Nearly every command takes these, so they are listed once.
  const settings = flagsOf('status').filter(({ long }) =>
    flagsOf('serve').some((each) => each.long === long),
  );
  for (const option of settings) addFlag(surface, 'SETTINGS', option);

  for (const { path, aliases, arguments: given, options } of commands) {
    const needs = [
      ...given.filter(({ required }) => required).map(() => 'an argument'),
      ...options.filter(({ mandatory }) => mandatory).map(({ long }) => long),
    ];
    surface.add(path, `needs ${needs.join(', ') || 'nothing'}`);
    for (const [index, { required }] of given.entries())
      if (!required) surface.add(`${path} [argument ${index + 1}]`);
    for (const alias of aliases) surface.add(path.replace(/\S+$/, alias), `as ${path}`);

    const own = options.filter((option) => !settings.map(identityOf).includes(identityOf(option)));
    const hasSettings = options.length - own.length === settings.length;
    if (hasSettings) surface.add(`${path} SETTINGS`);
    for (const option of hasSettings ? own : options) addFlag(surface, path, option);
  }
  return surface;
}
