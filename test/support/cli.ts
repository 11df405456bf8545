import { onTestFinished } from 'vitest';
import { TowerProcess } from './command.js';
import { temporaryDirectory } from './services.js';

export { runCli } from './command.js';

/** A running `TowerProcess`, stopped when the test ends. It has an embedded Postgres unless `args` has --database-url. */
export function spawnTower(args = [], { env = {} } = {}) {
  const tower = new TowerProcess(temporaryDirectory(), args, env);
  onTestFinished(async () => void (await tower.stop()));
  return tower.start();
}
