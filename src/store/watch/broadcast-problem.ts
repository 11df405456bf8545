// Whether the watcher's nodes could answer a breach, judged from its stored report so that all processes agree.
import type { Trouble } from '../../common/troubles.js';
import type { NodeReport } from '../db/tables/watch.js';

export type BroadcastProblem = Pick<Trouble, 'severity' | 'message'>;

/** The state of a node that would be `ok` but for a handicap. */
export const HANDICAPPED = 'handicapped';

type Handicaps = NonNullable<NodeReport['handicaps']>;

const NEEDS: { need: keyof Handicaps; inability: string; loss: string }[] = [
  { need: 'broadcast', inability: 'cannot broadcast', loss: 'no node can broadcast a penalty' },
  { need: 'getblock', inability: 'cannot serve blocks', loss: 'the next block cannot be read' },
  {
    need: 'gettxout',
    inability: 'cannot look up outputs',
    loss: 'no node can tell what became of a penalty or a breach',
  },
];

/** Sentences that follow the node's name. Null if it has no handicap. */
export function describeHandicaps(handicaps: Handicaps = {}): string | null {
  const told = NEEDS.flatMap(({ need, inability }) =>
    handicaps[need] === undefined ? [] : `${inability}: ${handicaps[need]}`,
  );
  return told.length > 0 ? told.join('. It also ') : null;
}

/** Critical if some need is met by no node. One that is down or short of the tip meets none. */
export function findBroadcastProblem(nodes: NodeReport[]): BroadcastProblem | null {
  const causes = nodes.flatMap(({ name, handicaps }) => {
    const told = describeHandicaps(handicaps);
    return told === null ? [] : `${name} ${told}`;
  });
  if (causes.length === 0) return null;
  const losses = NEEDS.filter(
    ({ need }) =>
      nodes.some(({ handicaps }) => handicaps?.[need] !== undefined) &&
      !nodes.some(({ isLevel, handicaps }) => isLevel && handicaps?.[need] === undefined),
  ).map(({ loss }) => loss);
  return losses.length > 0
    ? { severity: 'critical', message: `${losses.join(', and ')}: ${causes.join('; ')}` }
    : { severity: 'warning', message: causes.join('; ') };
}
