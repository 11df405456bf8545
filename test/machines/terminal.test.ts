import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { parseTowerUri } from '../../src/client/tower-uri.js';
import { askTower } from '../../src/datadir/lock.js';
import { sessionAt } from '../lnd/harness.js';
import { MAIN } from '../support/command.js';
import { createDatabase } from '../support/database.js';
import { waitFor } from '../support/peers/daemon.js';
import { requirePrograms } from '../support/peers/in-test.js';
import { temporaryDirectory } from '../support/services.js';
import { bareEnvironment } from '../support/stay-on-loopback.js';

test('a tower whose terminal closes goes on, and later stops cleanly', async (context) => {
  requirePrograms(context, 'script');
  const datadir = temporaryDirectory();
  const env = {
    ...bareEnvironment(),
    BARTIZAN_DATADIR: datadir,
    BARTIZAN_NETWORK: 'regtest',
    BARTIZAN_DATABASE_URL: await createDatabase(),
    BARTIZAN_LISTEN: '127.0.0.1:0',
    BARTIZAN_ADMIN_LISTEN: '127.0.0.1:0',
    BARTIZAN_BITCOIND_RPCCOOKIE: join(datadir, 'none'),
  };
  const exitFile = join(datadir, 'exit');
  const shell = `trap : HUP; "${process.execPath}" "${MAIN}" serve; echo $? > "${exitFile}"`;
  const terminal = spawn('script', ['-qc', shell, '/dev/null'], { env, stdio: ['pipe', 'ignore', 'ignore'] });
  const { pid, info } = await waitFor('the tower', () => askTower(join(datadir, 'regtest'), 'info'));
  onTestFinished(() => void (existsSync(exitFile) || process.kill(pid, 'SIGKILL')));
  terminal.kill('SIGKILL');
  await once(terminal, 'exit');
  // As the shell of a login passes it on.
  process.kill(pid, 'SIGHUP');

  await sessionAt(parseTowerUri(info.uris[0])).fill(2);
  await askTower(join(datadir, 'regtest'), 'stop');
  await expect.poll(() => readFileSync(exitFile, 'utf8')).toBe('0\n');
});
