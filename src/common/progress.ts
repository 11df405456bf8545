// How long work reports itself, and how it is stopped.

export interface Progress {
  /** Starts a stage, and ends the one before. Without `total` its size is not known. */
  stage(label: string, total?: number): void;
  /** Throws once the work should stop, so call it before a commit too, with 0. */
  advance(amount: number): void;
}
