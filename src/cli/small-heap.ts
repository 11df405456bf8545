// V8 sizes its heap by the machine's memory, and would let a busy tower's garbage grow to twice what it uses.
import { setFlagsFromString } from 'node:v8';

/**
 * The flags that set sizes outright work only on Node's command line. The young generation is left alone:
 * V8 shrinks it in a quiet spell, and a tower that could not grow it again would meet the next rush slowly.
 */
export function keepHeapSmall(): void {
  setFlagsFromString('--heap-growing-percent=30');
}
