// The logger: readable on a terminal, JSON otherwise, and always on standard error.
import { createRequire } from 'node:module';
import { destination, pino, stdTimeFunctions, type Logger } from 'pino';
import type { build } from 'pino-pretty';
import { printable } from './text.js';

export type { Logger };

export interface LogSettings {
  level: 'trace' | 'debug' | 'info' | 'warn' | 'error' | 'silent';
  format: 'auto' | 'pretty' | 'json';
}

const STDERR = 2;

// A tower that logs JSON is spared its memory.
const loadPretty = (): typeof build => createRequire(import.meta.url)('pino-pretty') as typeof build;

export function createLogger({ level, format }: LogSettings): Logger {
  const isPretty = format === 'pretty' || (format === 'auto' && process.stderr.isTTY);
  const stream = isPretty
    ? loadPretty()({
        destination: STDERR,
        sync: true,
        singleLine: true,
        colorize: process.stderr.isTTY,
        translateTime: 'SYS:yyyy-mm-dd HH:MM:ss',
        messageFormat: (line, key) => printable(String(line[key])),
      })
    : destination({ dest: STDERR, sync: true });
  // A full disk under the log must not take the tower down, and there is nowhere left to report it.
  stream.on('error', () => undefined);
  return pino(
    {
      level,
      base: null,
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    stream,
  );
}

export type ThrottledWarning = (kind: string, fields: object, message: string) => void;

/** Logs each `kind` once an interval, with a count of those left out. Kinds must be a small fixed set. */
export function throttledWarning(log: Logger, intervalMs = 60_000): ThrottledWarning {
  const kinds = new Map<string, { quietUntil: number; suppressed: number }>();
  return (kind, fields, message) => {
    const now = performance.now();
    const last = kinds.get(kind);
    if (last && now < last.quietUntil) {
      last.suppressed += 1;
      return;
    }
    log.warn(last?.suppressed ? { ...fields, suppressed: last.suppressed } : fields, message);
    kinds.set(kind, { quietUntil: now + intervalMs, suppressed: 0 });
  };
}
