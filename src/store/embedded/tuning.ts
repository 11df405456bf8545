// The embedded Postgres's settings for a small machine that mostly waits. The operator's own come first.
import { join } from 'node:path';
import { readIfPresent } from '../../common/files.js';

const TUNING = {
  // Look-ups are spread evenly over the hint index, so a second cache above the kernel's gains little.
  shared_buffers: '32MB',
  // Each visit writes 190 kB, even to a database with nothing to do. The tower tends the busy tables itself.
  autovacuum_naptime: '2h',
  // After each checkpoint, the first change to a page logs all of it.
  checkpoint_timeout: '30min',
  max_logical_replication_workers: '0',
};

const FILES = ['postgresql.conf', 'postgresql.auto.conf'];
const WRITTEN_BY_INITDB = /^shared_buffers = 128MB\t+# min 128kB$/m;
const SETTING_NAME = /^[ \t]*(\w+)/gm;

/** Those that the cluster's files leave open. They go on the command line, so older clusters get them too. */
export async function readTuning(cluster: string): Promise<Record<string, string>> {
  const texts = await Promise.all(FILES.map((name) => readIfPresent(join(cluster, name))));
  const written = texts.join('\n').replace(WRITTEN_BY_INITDB, '');
  const names = [...written.toLowerCase().matchAll(SETTING_NAME)].map(([, name = '']) => name);
  // An included file may set any of them.
  if (names.some((name) => name.startsWith('include'))) return {};
  return Object.fromEntries(Object.entries(TUNING).filter(([name]) => !names.includes(name)));
}
