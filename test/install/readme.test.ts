// The README's lines for installing, run as written by an ordinary user, with the npm that is on PATH.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, test } from 'vitest';
import { peerDirectory } from '../support/peers/daemon.js';
import { runProgram } from '../support/peers/programs.js';
import { prepareGuard } from '../support/stay-on-loopback.js';

const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));
const NOBODY = 65534;
const account = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
const inCheckout = (program, ...args) =>
  execFileSync(program, args, { cwd: CHECKOUT, encoding: 'utf8' }).trim();

const lines = readFileSync(join(CHECKOUT, 'README.md'), 'utf8').match(/^npm .*install -g.*$/gm);
const home = peerDirectory('user');
const origin = join(home, 'origin');

// Nothing of the checkout or of `npm run` may help it along, but it must reach the same registry.
const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(npm_|BARTIZAN_|GIT_|XDG_|NODE_ENV)/i.test(name)),
  ),
  PATH: process.env.PATH.split(delimiter)
    .filter((folder) => !folder.endsWith('node_modules/.bin'))
    .join(delimiter),
  HOME: home,
  npm_config_registry: inCheckout('npm', 'config', 'get', 'registry'),
  npm_config_audit: 'false',
  npm_config_update_notifier: 'false',
  npm_config_prefer_offline: 'true',
};
const shell = (script, cwd, more = {}) =>
  runProgram('sh', ['-ec', script], { ...account, cwd, env: { ...env, ...more } });

beforeAll(async () => {
  mkdirSync(origin);
  for (const file of inCheckout('git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard').split(
    '\0',
  ))
    if (file && existsSync(join(CHECKOUT, file))) cpSync(join(CHECKOUT, file), join(origin, file));
  if (account.uid) execFileSync('chown', ['-R', `${NOBODY}:${NOBODY}`, home]);
  await shell(
    'git init -q; git add .; git -c user.name=test -c user.email=test@localhost commit -qm test',
    origin,
  );
  console.log(`npm ${(await shell('npm --version', home)).trim()}`);
});
afterAll(() => rmSync(home, { recursive: true }));

test.concurrent.for([
  ['tarball', 'npm ci', `git clone -q ${origin} .`],
  ['git', 'git+URL', ':'],
])('the %s line installs a command that runs the demo', async ([name, mark, prepare], { expect }) => {
  const [prefix, folder] = [join(home, `${name}-prefix`), join(home, `${name}-folder`)];
  const line = lines.find((each) => each.includes(mark)).replace('git+URL', `git+file://${origin}`);
  await shell(`mkdir ${folder}; cd ${folder}; ${prepare}; ${line}`, home, { npm_config_prefix: prefix });
  rmSync(folder, { recursive: true });
  // npm needs its registry, so only the installed command is kept on loopback.
  const guard = prepareGuard();
  const story = await shell(`${prefix}/bin/bartizan demo`, '/', guard.env).finally(guard.expectNoStrays);
  expect(story).toContain('Both breaches were punished');
  expect(await shell(`${prefix}/bin/bartizan-cln --help`, '/')).toContain(
    `plugin=${prefix}/bin/bartizan-cln`,
  );
});
