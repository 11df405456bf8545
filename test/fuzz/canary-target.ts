// A target with planted faults. Blind mutation would need some 2^32 inputs to spell the word.
const WORD = Buffer.from('BUG!');
const wait = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
let hasWaited = false;

export const target = {
  seeds: [Buffer.from('none')],
  maxSize: 4,
  run(input: Buffer) {
    if (process.env.CANARY === 'wait' && !hasWaited && String(input) !== 'none')
      hasWaited = Boolean(wait(3000));
    if (input[0] !== WORD[0]) return true;
    if (input[1] !== WORD[1]) return true;
    if (input[2] !== WORD[2]) return true;
    if (input[3] !== WORD[3]) return true;
    if (process.env.CANARY === 'throw') throw new RangeError('the planted fault');
    if (process.env.CANARY === 'hang') wait(Infinity);
    return false;
  },
};
