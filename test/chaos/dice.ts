// Random choices that a seed repeats.
import { createHash } from 'node:crypto';

export function seededDice(seed) {
  let throws = 0;
  const below = (limit) => createHash('sha256').update(`${seed} ${throws++}`).digest().readUInt32BE() % limit;
  const shuffled = (items) => {
    const rest = [...items];
    return items.map(() => rest.splice(below(rest.length), 1)[0]);
  };
  return { below, shuffled, oneIn: (odds) => below(odds) === 0 };
}
