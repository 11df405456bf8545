// Temporary files that hold secrets, and so must go even if the process is made to exit.
import { rmSync } from 'node:fs';

/** Returns the function that removes the file or folder. */
export function removeLater(path: string): () => void {
  const remove = (): void => {
    process.off('exit', remove);
    rmSync(path, { recursive: true, force: true });
  };
  process.on('exit', remove);
  return remove;
}
