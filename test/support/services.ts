import { EventEmitter } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pino } from 'pino';
import { onTestFinished } from 'vitest';
import { Troubles } from '../../src/common/troubles.js';
import { connectStore } from '../../src/store/db/database.js';
import { prepareDatabase } from '../../src/store/db/migrate.js';
import { createDatabase } from './database.js';

/** A logger whose lines are kept in `lines`, parsed. */
export function recordingLogger() {
  const lines = [];
  return { lines, log: pino({ level: 'debug' }, { write: (line) => void lines.push(JSON.parse(line)) }) };
}

/** A folder that goes when the test ends. */
export function temporaryDirectory() {
  const path = mkdtempSync(join(tmpdir(), 'bartizan-test-'));
  onTestFinished(() => rmSync(path, { recursive: true, force: true, maxRetries: 10 }));
  return path;
}

/** The `Services` of a tower, closed when the test ends. Without `url` the database is a new one. */
export async function testServices({ url = undefined, network = 'regtest', patienceMs = 30_000 } = {}) {
  url ??= await createDatabase({ isMigrated: true });
  const { log, lines } = recordingLogger();
  const store = connectStore({ url, allowFsyncOff: false, log, patienceMs });
  onTestFinished(() => store.close());
  await prepareDatabase(store.db, network);
  return { network, store, log, troubles: new Troubles(log), events: new EventEmitter(), url, lines };
}
