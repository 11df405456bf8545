// Asks one peer, and others too as soon as that one fails or dawdles.
import { messageOf } from '../../common/errors.js';
import type { Reader } from './reader.js';

/** Bytes in one head start that count as delivering briskly. */
const BRISK = 100_000;

/**
 * The first answer. `candidates` is called anew for each turn, and gives the best first. `isOver` tells the
 * losers that they can stop.
 */
export function race<Answer>(
  candidates: () => Reader[],
  headStartMs: number,
  ask: (reader: Reader, isOver: () => boolean) => Promise<Answer>,
): Promise<Answer> {
  return new Promise((resolve, reject) => {
    // By name, or a peer that hangs up and returns would be asked for ever.
    const asked = new Set<string>();
    const running = new Map<Reader, number>();
    const failures: string[] = [];
    let isOver = false;
    const end = (): void => {
      isOver = true;
      clearInterval(timer);
    };
    const askNext = (): void => {
      const reader = candidates().find(({ name }) => !asked.has(name));
      if (!reader) {
        if (running.size > 0) return;
        end();
        return reject(new Error(failures.join('; ') || 'no peer has it'));
      }
      asked.add(reader.name);
      running.set(reader, reader.delivered);
      ask(reader, () => isOver).then(
        (answer) => {
          end();
          resolve(answer);
        },
        (error: unknown) => {
          running.delete(reader);
          failures.push(`from ${reader.name}, ${messageOf(error)}`);
          if (!isOver) askNext();
        },
      );
    };
    const timer = setInterval(() => {
      const isBrisk = [...running].some(([reader, before]) => reader.delivered - before >= BRISK);
      for (const reader of running.keys()) running.set(reader, reader.delivered);
      if (!isBrisk) askNext();
    }, headStartMs);
    askNext();
  });
}
