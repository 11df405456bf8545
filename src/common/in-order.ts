// Work that must not overlap.

/** Runs tasks one after another, whether or not the last one failed. */
export function inOrder(): <Result>(task: () => Promise<Result>) => Promise<Result> {
  let last: Promise<unknown> = Promise.resolve();
  return (task) => (last = last.then(task, task));
}
