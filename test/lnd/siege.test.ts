import { expect, onTestFinished, test } from 'vitest';
import { parseTowerUri } from '../../src/client/tower-uri.js';
import { spawnTower } from '../support/cli.js';
import { createDatabase } from '../support/database.js';
import { rawSocket, sessionAt } from './harness.js';

test('with 5,000 idle and byte-a-second connections, a client is served in under 300 MB', async ({
  skip,
}) => {
  skip(process.platform !== 'linux', 'reads memory use from /proc');
  // Long time limits keep all of them open, however slow this machine is.
  const patient = ['--handshake-timeout', '10m', '--watchtower.readtimeout', '10m'];
  const tower = await spawnTower(['--database-url', await createDatabase(), ...patient]);
  const address = parseTowerUri(tower.uri);
  const [raw, greeted] = [[], []];
  for (let round = 0; round < 50; round++) {
    raw.push(...(await Promise.all(Array.from({ length: 70 }, () => rawSocket(address)))));
    greeted.push(...(await Promise.all(Array.from({ length: 30 }, () => sessionAt(address).dial()))));
  }
  const trickle = () =>
    raw.slice(0, 2000).forEach((socket) => socket.bytesWritten < 49 && socket.write('\0'));
  const timer = setInterval(trickle, 1000);
  onTestFinished(() => clearInterval(timer));
  trickle();

  await sessionAt(address).fill(20);
  expect([...raw, ...greeted.map(({ socket }) => socket)].filter((socket) => !socket.closed)).toHaveLength(
    5000,
  );
  expect(tower.peakMegabytes).toBeLessThan(300);
  expect(tower.logs.length).toBeLessThan(20);
});
