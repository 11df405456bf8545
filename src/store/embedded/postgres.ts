// A real Postgres in the data directory, on a private socket, restarted whenever it dies.
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, OperatorError } from '../../common/errors.js';
import type { Logger } from '../../common/log.js';
import type { Stoppable } from '../../common/repeat.js';
import { socketFolder } from '../../common/unix-socket.js';
import { clearLeftovers, ensureCluster, PORT, SUPERUSER } from './cluster.js';
import { startPostmaster, type Postmaster } from './postmaster.js';
import { findPrograms } from './programs.js';

const RETRY_MS = 500;
const OLD_BACKENDS = /pre-existing shared memory/;
const OLD_BACKEND_TRIES = 60;

/** The caller makes sure that no other process of ours uses `cluster`. */
export async function startEmbeddedPostgres(
  cluster: string,
  log: Logger,
): Promise<Stoppable & { url: string }> {
  const programs = await findPrograms(cluster);
  await ensureCluster(cluster, programs);
  const sockets = socketFolder(cluster);
  let isStopping = false;
  let current: Postmaster | undefined;

  const launch = async (): Promise<void> => {
    for (let tries = 1; ; tries++) {
      await clearLeftovers(cluster, sockets.path);
      if (isStopping) return;
      current = startPostmaster(cluster, programs, log);
      if ((await current.ready) || isStopping) return;
      const reason = await current.ended;
      if (!OLD_BACKENDS.test(reason) || tries === OLD_BACKEND_TRIES) {
        throw new OperatorError(`the embedded Postgres in ${cluster} did not start: ${reason}`);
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
    url: `postgres://${SUPERUSER}@localhost:${PORT}/postgres?sslmode=disable&host=${encodeURIComponent(sockets.path)}`,
    async stop() {
      if (isStopping) return supervising;
      isStopping = true;
      current?.interrupt();
      await supervising;
      sockets.release();
    },
  };
}
