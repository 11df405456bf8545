// Where a breach's record stands, given what the chain shows. The witness alone says who won.
import type { Reviewed, Standing } from '../store/breaches/review.js';
import { FINAL_DEPTH, UNCHECKED_BLOCKS } from '../store/breaches/transactions.js';

type Outcome = Partial<Standing> & Pick<Standing, 'state'>;

function outcomeOf(row: Reviewed, tipHeight: number): Outcome {
  const { state, height, worst_height, worst_txid, worst_spender, to_local } = row;
  const isBuried = (at: number | null): boolean => at !== null && tipHeight - at + 1 >= FINAL_DEPTH;
  if (state === 'invalid' && to_local === null) return { state, is_closed: true };
  const settled = state === 'invalid' ? state : 'settled';

  if (worst_height !== null) {
    const spent = { spent_height: worst_height, is_closed: isBuried(row.all_spent_height) };
    const isLost = worst_spender === 'cheater';
    // A txid does not cover the witness, so a client can file the cheater's own sweep as its penalty.
    if (!isLost && state !== 'invalid' && worst_txid && row.penalty_txid?.equals(worst_txid))
      return { ...spent, state: spent.is_closed ? 'final' : 'confirmed' };
    if (to_local !== null && !row.is_to_local_spent) return { state: 'detected', is_void: true };
    return { ...spent, state: settled, settled_txid: worst_txid, settled_by: worst_spender };
  }
  if (height === null && isBuried(row.replaced_height)) {
    const replaced = { spent_height: row.replaced_height, settled_txid: row.replaced_by };
    return { ...replaced, state: settled, settled_by: 'unknown', is_closed: true };
  }
  if (state === 'invalid') return { state };
  if (!row.is_checked && !row.was_sent && height !== null && tipHeight - height >= UNCHECKED_BLOCKS) {
    const cause = `the penalty is of no known shape, and no node took it in ${UNCHECKED_BLOCKS} blocks`;
    return { state: 'invalid', cause, is_closed: true };
  }
  return { state: state === 'sent' && height === row.breach_height ? 'sent' : 'detected' };
}

export const isDue = ({ state, breach_height, is_void, is_closed }: Standing): boolean =>
  (state === 'detected' || state === 'sent') && breach_height !== null && !is_void && !is_closed;

export function standingOf(row: Reviewed, tipHeight: number): Standing {
  const standing = {
    breach_height: row.height,
    cause: row.cause,
    is_void: false,
    spent_height: null,
    settled_txid: null,
    settled_by: null,
    is_closed: false,
    // A breach that returns to the chain is news again.
    is_dismissed: row.is_dismissed && (row.breach_height !== null || row.height === null),
    ...outcomeOf(row, tipHeight),
  };
  // Dismissal silences a checked penalty, but never keeps it from being sent.
  const mayYetWin =
    row.is_checked && !standing.is_void && ['detected', 'sent', 'confirmed'].includes(standing.state);
  return standing.is_dismissed && !mayYetWin ? { ...standing, is_closed: true } : standing;
}
