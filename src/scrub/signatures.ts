// A teos appointment carries its user's signature, which proves its bytes whatever the disk has done.
import { WireError } from '../../wire/errors.js';
import { recoverSigner } from '../../wire/signed-message.js';
import { appointmentBytes } from '../../wire/teos.js';
import type { SignatureVerdict, SignedAppointment } from '../store/damage/doubts.js';

// An import takes any word for a signature. A real one has 104 characters, and its header makes the first d or r.
const NEVER_A_SIGNATURE = /^(?![dr]\w{103}$)\w*$/;

export function judgeSignature(appointment: SignedAppointment): SignatureVerdict {
  if (NEVER_A_SIGNATURE.test(appointment.signature)) return 'unsigned';
  try {
    const signer = recoverSigner(appointmentBytes(appointment), appointment.signature);
    return signer.equals(appointment.userId) ? 'sound' : 'altered';
  } catch (error) {
    if (error instanceof WireError) return 'altered';
    throw error;
  }
}
