// Rules that several statements about Eye of Satoshi appointments share. Arguments are SQL of our own.

const SLOT_BYTES = 2048;

/** The last block read, or 0. */
export const HEIGHT = '(select coalesce(max(height), 0) from scanned_blocks)';

export function slotsOf(blobSize: string): string {
  return `((${blobSize} + ${SLOT_BYTES - 1}) / ${SLOT_BYTES})`;
}

export function isExpired(user: string): string {
  return `(${user}.lapsed_at is not null
    or ${user}.provisional_height is null and ${user}.subscription_expiry <= ${HEIGHT})`;
}

/** The penalties that an appointment has yielded. A bad blob does not count, so its user can replace it. */
export function triggerOf(appointment: string): string {
  return `select * from breaches where protocol = 'teos' and owner = ${appointment}.user_id
    and hint = ${appointment}.locator and state <> 'invalid'`;
}
