// V8 sizes its heap by the machine's memory, and would let a busy tower's garbage grow to twice what it uses.
import { setFlagsFromString } from 'node:v8';

/** Stops the young generation at the size that loading gave it. The flags that set sizes outright work only on Node's command line. */
export function keepHeapSmall(): void {
  setFlagsFromString('--semi-space-growth-factor=1');
  setFlagsFromString('--heap-growing-percent=30');
}
