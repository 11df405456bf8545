// Waking a sleeping process takes a good part of a fast commit's time, and a lone client that works off a
// backlog waits for two wake-ups an update. So around such updates the event loop polls instead of sleeping.
import { availableParallelism } from 'node:os';

const AWAKE_MS = 0.6;
// On a single core, polling would only keep Postgres from running.
const HAS_SPARE_CORE = availableParallelism() > 1;

let awakeUntil = 0;
let isPolling = false;

function poll(): void {
  isPolling = performance.now() < awakeUntil;
  if (isPolling) setImmediate(poll);
}

export function stayAwake(): void {
  if (!HAS_SPARE_CORE) return;
  awakeUntil = performance.now() + AWAKE_MS;
  if (!isPolling) poll();
}
