// A decoder of a counted list of bytes, whose cost CANARY chooses. No large input is given: the fuzzer must
// stretch the seed and mend its count. Time is spent by the CPU clock, so no machine is too fast or too busy.
import { cpuMicros } from '../../fuzz/meter.js';
import { ByteReader } from '../../wire/byte-reader.js';
import { unlessRefused } from '../../fuzz/target.js';

const LARGEST = 16_384;

function burn(micros) {
  for (const end = cpuMicros() + micros; cpuMicros() < end;);
}

const quadratic = (count) => burn(count ** 2 / 500);
let hasStumbled = false;

const COSTS = {
  quadratic,
  hungry: (count) => Array.from({ length: count }, () => new Array(500).fill(count)),
  'hungry outside the heap': (count) => Array.from({ length: 100 }, () => Buffer.allocUnsafeSlow(50 * count)),
  'hungry for a moment': (count) => {
    COSTS.hungry(count);
    globalThis.gc?.();
  },
  // What follows is no fault.
  wasteful: (count) => {
    for (let made = 0; made < count; made++) globalThis.latest = new Array(500).fill(count);
  },
  'kept waiting': () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100),
  'slow once': () => {
    if (!hasStumbled) burn(200_000);
    hasStumbled = true;
  },
  'checked slowly': () => undefined,
};

function decode(input) {
  const reader = new ByteReader(input, 'the list');
  const { length } = reader.bytes(reader.compactSize());
  reader.expectEnd();
  if (length > LARGEST / 2) COSTS[process.env.CANARY](length);
  return length;
}

export const target = {
  seeds: [Buffer.from([2, 7, 7])],
  maxSize: 8,
  large: { maxSize: LARGEST, inputs: () => [] },
  run(input) {
    const count = unlessRefused(() => decode(input));
    if (count && process.env.CANARY === 'checked slowly') quadratic(count);
    return count !== undefined;
  },
};
