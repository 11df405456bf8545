// A chain's marks on disk, so that a restart asks for a few thousand headers and not for all since the checkpoint.
import * as z from 'zod';
import type { Logger } from '../../common/log.js';
import { HeaderChain, type Origin } from './header-chain.js';
import { KeptFile } from './kept-file.js';

const Marks = z.array(
  z.object({
    height: z.number(),
    hash: z.string().transform((hex): Buffer => Buffer.from(hex, 'hex')),
    work: z.string().transform(BigInt),
    bits: z.number(),
    times: z.array(z.number()),
    periodTime: z.number(),
    periodBits: z.number(),
    usualBits: z.number(),
  }),
);

export class KeptMarks {
  readonly restored: HeaderChain;
  readonly #file: KeptFile<typeof Marks>;
  #count: number;

  constructor(path: string | undefined, origin: Origin, log: Logger) {
    this.#file = new KeptFile(path, Marks, log);
    const marks = this.#file.read();
    // Another release may have had another root.
    const fits = marks?.[0]?.hash.equals(origin.root.hash) && marks[0].work === origin.root.work;
    this.restored = new HeaderChain(origin, fits ? marks : undefined);
    this.#count = this.restored.marks.length;
  }

  /** It writes once in 2,000 blocks. */
  keep({ marks }: HeaderChain): void {
    if (marks.length <= this.#count) return;
    this.#count = marks.length;
    this.#file.write(
      marks.map((mark) => ({ ...mark, hash: mark.hash.toString('hex'), work: String(mark.work) })),
    );
  }
}
