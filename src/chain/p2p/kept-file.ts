// A small file that only saves work. It is written rarely and never flushed, and may be lost or damaged.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import type * as z from 'zod';
import { sha256 } from '../../../wire/hash.js';
import { hasCode, messageOf } from '../../common/errors.js';
import type { Logger } from '../../common/log.js';
import { handOver } from '../../common/ownership.js';

const checksumOf = (json: string): string => sha256(Buffer.from(json)).toString('hex');

export class KeptFile<Shape extends z.ZodType> {
  /** Without a `path`, nothing is kept. */
  constructor(
    private readonly path: string | undefined,
    private readonly shape: Shape,
    private readonly log: Logger,
  ) {}

  read(): z.output<Shape> | undefined {
    if (this.path === undefined) return undefined;
    try {
      const [checksum, json = ''] = readFileSync(this.path, 'utf8').split('\n');
      if (checksum !== checksumOf(json)) throw new Error('it is damaged');
      return this.shape.parse(JSON.parse(json));
    } catch (error) {
      if (!hasCode(error, 'ENOENT')) this.log.warn(`doing without ${this.path}: ${messageOf(error)}`);
      return undefined;
    }
  }

  /** At once, since the process may be about to end. */
  write(value: z.input<Shape>): void {
    const { path, log } = this;
    if (path === undefined) return;
    const json = JSON.stringify(value);
    const warn = (error: unknown): void =>
      log.warn(`could not write ${path}, so the next start will be slower: ${messageOf(error)}`);
    try {
      const isNewFolder = mkdirSync(dirname(path), { recursive: true, mode: 0o700 }) !== undefined;
      rmSync(path, { force: true });
      writeFileSync(path, `${checksumOf(json)}\n${json}\n`, { mode: 0o600, flag: 'wx' });
      (isNewFolder ? handOver(dirname(path)) : Promise.resolve()).then(() => handOver(path)).catch(warn);
    } catch (error) {
      warn(error);
    }
  }
}
