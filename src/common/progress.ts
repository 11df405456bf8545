// How long work reports itself, and how it is stopped.

export interface Progress {
  /** Starts a stage, and ends the one before. Without `total` its size is not known. */
  stage(label: string, total?: number): void;
  /** Throws once the work should stop. */
  advance(amount: number): void;
}
