// Whether a script that a node has failed breaks the consensus rules, or may only be against relay policy.

/** bitcoind has judged by the consensus flags alone: the first up to version 29, the second since. */
const CONSENSUS_VERDICT = /^(mandatory|block)-script-verify-flag-failed/;
/** Since version 30: consensus and policy flags together. Only the reason that follows tells them apart. */
const MIXED_VERDICT = /^mempool-script-verify-flag-failed \((.*)/;

/**
 * Reasons that no policy flag of bitcoind's interpreter can give. Three that often mean an invalid script are
 * absent, since a valid one can get them too: a failed signature that is not empty, a stack with items left
 * over, and a bad script number.
 */
const CONSENSUS_REASONS = [
  /^Script evaluated without error but finished with a false/,
  /^Script failed an OP_\w*VERIFY operation/,
  /^(Script is too big|(Push value size|Operation|Stack size) limit exceeded)/,
  /^(Signature|Pubkey) count negative/,
  /^(Opcode missing or not understood|Attempted to use a disabled opcode|OP_RETURN was encountered)/,
  /^(Operation not valid with the current (alt)?stack size|Invalid OP_IF construction)/,
  /^(Negative locktime|Locktime requirement not satisfied)/,
  /^(Non-canonical DER signature|Dummy CHECKMULTISIG argument must be zero)/,
  /^Witness (program (has incorrect length|was passed an empty witness|hash mismatch)|requires|provided for)/,
  /^Invalid (Schnorr signature|Taproot control block size)/,
  /^Too much signature validation relative to witness weight/,
  /^(OP_CHECKMULTISIG\(VERIFY\) is not available|OP_IF\/NOTIF argument must be minimal|Empty public key) in tapscript/,
];

/** btcd too judges by both kinds of flag at once. */
const BTCD_VERDICT = /failed to validate input/;
const BTCD_POLICY_REASONS = [
  /unnecessarily high S value|invalid hash type|minimal if is active/,
  /encoded with opcode|not minimally encoded/,
  /only compressed keys|unsupported public key type|pubkey of length/,
  /reserved for soft-fork|OP_SUCCESS|attempting to use version|new witness program versions/,
  /OP_CODESEPARATOR used|non-const script code|got match of/,
];

export function isInvalidScript(message: string): boolean {
  if (CONSENSUS_VERDICT.test(message)) return true;
  const reason = MIXED_VERDICT.exec(message)?.[1];
  if (reason !== undefined) return CONSENSUS_REASONS.some((known) => known.test(reason));
  return BTCD_VERDICT.test(message) && !BTCD_POLICY_REASONS.some((known) => known.test(message));
}
