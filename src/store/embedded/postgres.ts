// A real Postgres in the data directory, on a private socket, restarted whenever it dies.
import { setTimeout as sleep } from 'node:timers/promises';
import { embeddedUrl } from '../../common/embedded-url.js';
import { messageOf, OperatorError } from '../../common/errors.js';
import type { Logger } from '../../common/log.js';
import type { Stoppable } from '../../common/repeat.js';
import { clearLeftovers, ensureCluster, NO_ROOM } from './cluster.js';
import { describeLostLog, startOver } from './moved.js';
import { startPostmaster, type Postmaster } from './postmaster.js';
import { findPrograms } from './programs.js';
import { placeSockets } from './sockets.js';
import { readTuning } from './tuning.js';

const RETRY_MS = 500;
const OLD_BACKENDS = /pre-existing shared memory/;
const OLD_BACKEND_TRIES = 60;

const LOST_LOG =
  /could not locate (a valid|required) checkpoint record|could not find redo location|WAL directory/;
const LOST_FILE = /could not (open|find|access|read)|No such file|control file|pg_control/;

function explainFailure(cluster: string, reason: string): string {
  if (LOST_LOG.test(reason)) return describeLostLog(cluster);
  const failure = `the embedded Postgres in ${cluster} did not start: ${reason}`;
  if (NO_ROOM.test(reason))
    return `${failure}. Free some space on its disk, but delete nothing in that folder`;
  return LOST_FILE.test(reason)
    ? `${failure}. Copy the folder again in whole, or ${startOver(cluster)}`
    : failure;
}

/** The caller makes sure that no other process of ours uses `cluster`. */
export async function startEmbeddedPostgres(
  cluster: string,
  log: Logger,
): Promise<Stoppable & { url: string }> {
  const programs = await findPrograms(cluster);
  await ensureCluster(cluster, programs);
  const sockets = await placeSockets(cluster, programs.account);
  let isStopping = false;
  let current: Postmaster | undefined;

  const launch = async (): Promise<void> => {
    for (let tries = 1; ; tries++) {
      await clearLeftovers(cluster, sockets.path);
      const settings = { ...(await readTuning(cluster)), unix_socket_directories: sockets.setting };
      if (isStopping) return;
      current = startPostmaster(cluster, settings, programs, log);
      if ((await current.ready) || isStopping) return;
      const reason = await current.ended;
      if (!OLD_BACKENDS.test(reason) || tries === OLD_BACKEND_TRIES) {
        throw new OperatorError(explainFailure(cluster, reason));
      }
      await sleep(RETRY_MS);
    }
  };

  const supervise = async (): Promise<void> => {
    let reported: string | undefined;
    for (let reason = await current?.ended; !isStopping; reason = await current?.ended) {
      if (reason !== reported) log.error(`the embedded Postgres stopped (${reason}); starting it again`);
      reported = reason;
      try {
        await launch();
        reported = undefined;
      } catch (error) {
        log.debug(messageOf(error));
        await sleep(RETRY_MS);
      }
    }
  };

  await launch().catch((error: unknown) => {
    sockets.release();
    throw error;
  });
  const supervising = supervise();
  return {
    url: embeddedUrl(sockets.path),
    async stop() {
      if (isStopping) return supervising;
      isStopping = true;
      current?.interrupt();
      await supervising;
      sockets.release();
    },
  };
}
