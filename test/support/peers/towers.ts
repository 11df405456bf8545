// Tower processes for tests that kill them under load.
import { expect } from 'vitest';
import { spawnTower } from '../cli.js';
import { freePort } from './daemon.js';

/** Its ports are ones that no busy client's outgoing connection can take while it is down. */
export async function spawnSteadyTower(args) {
  const ports = [
    '--listen',
    `127.0.0.1:${await freePort()}`,
    '--admin-listen',
    `127.0.0.1:${await freePort()}`,
  ];
  return spawnTower([...ports, ...args]);
}

/** The answer of /readyz, with its HTTP `status`. */
export async function readiness(tower) {
  const response = await fetch(`${tower.adminUrl}/readyz`);
  return { status: response.status, ...(await response.json()) };
}

export function expectReady(...towers) {
  const poll = (tower) => expect.poll(() => readiness(tower), { timeout: 120_000, interval: 200 });
  return Promise.all(towers.map((tower) => poll(tower).toMatchObject({ status: 200 })));
}
