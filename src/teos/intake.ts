// /add_appointment: from a signed appointment to its flushed commit and the receipt.
import type pg from 'pg';
import { signMessage } from '../../wire/signed-message.js';
import { appointmentBytes, appointmentReceiptBytes, type Dialect } from '../../wire/teos.js';
import { messageOf } from '../common/errors.js';
import { throttledWarning, type ThrottledWarning } from '../common/log.js';
import { KEYED_PLANS } from '../store/db/database.js';
import { Batcher } from '../store/db/batcher.js';
import type { Services } from '../store/services.js';
import { APPOINTMENT_OVERHEAD_BYTES } from '../store/db/tables/teos.js';
import { commitAppointments, probeCommit, type NewAppointment, type Verdict } from '../store/teos/commit.js';
import type { Usage } from '../store/tower/usage.js';
import { dialectOf, expiredAt, signerOf, unknownUser, type TowerKeys } from './identity.js';
import { Refusal } from './refusal.js';
import type { Registrar } from './registrar.js';
import type { AddAppointmentRequest } from './requests.js';

const TROUBLE = 'teos-storing';

export class Intake {
  readonly #pool: pg.Pool;
  readonly #commits = new Batcher((appointments: NewAppointment[]) => this.#commit(appointments));
  readonly #warn: ThrottledWarning;
  #isFailing = false;

  constructor(
    private readonly services: Services,
    private readonly usage: Pick<Usage, 'reserve' | 'release'>,
    private readonly registrar: Registrar,
    private readonly keys: TowerKeys,
  ) {
    this.#pool = services.store.openPool(1, KEYED_PLANS);
    this.#warn = throttledWarning(services.log);
  }

  async add({ appointment, signature }: AddAppointmentRequest, client: Dialect | undefined): Promise<object> {
    const userId = signerOf(appointmentBytes(appointment), signature);
    this.registrar.requireAllowed(userId);
    try {
      const verdict = await this.#store({ ...appointment, userId, signature });
      if (verdict.outcome === 'unknown') throw unknownUser();
      const dialect = dialectOf(verdict, client);
      if (verdict.outcome === 'expired') throw expiredAt(verdict.subscription_expiry, dialect);
      if (verdict.outcome === 'triggered') {
        throw new Refusal('triggered', 'the appointment has already been triggered', { dialect });
      }
      if (verdict.outcome === 'no-slots') {
        throw new Refusal('subscription', 'too few slots are left: register again', { dialect });
      }
      const receipt = appointmentReceiptBytes(dialect, {
        userSignature: signature,
        startBlock: verdict.height,
      });
      return {
        locator: appointment.locator.toString('hex'),
        start_block: verdict.height,
        signature: signMessage(receipt, this.keys.secretKeyOf(verdict.tower_id)),
        available_slots: verdict.available_slots,
        subscription_expiry: verdict.subscription_expiry,
      };
    } catch (error) {
      if (!(error instanceof Refusal && error.reason === 'triggered')) this.registrar.awaitRenewal(userId);
      throw error;
    }
  }

  /** Ends the trouble once commits work again, also if no client comes to show it. */
  async recheck(): Promise<void> {
    if (!this.#isFailing) return;
    await probeCommit(this.#pool);
    this.#recovered();
  }

  noteFailure(error: unknown): void {
    this.#isFailing = true;
    this.services.troubles.raise(TROUBLE, 'critical', `cannot store teos appointments: ${messageOf(error)}`);
  }

  #recovered(): void {
    this.#isFailing = false;
    this.services.troubles.clear(TROUBLE);
  }

  async #store(appointment: NewAppointment): Promise<Verdict> {
    const reserved = appointment.encryptedBlob.length + APPOINTMENT_OVERHEAD_BYTES;
    if (!this.usage.reserve(reserved, null)) {
      this.#warn('full', {}, 'refusing teos appointments: --max-bytes is reached');
      throw new Refusal('unavailable', 'the tower is full: try again later');
    }
    let added = 0;
    try {
      const verdict = await this.#commits.add(appointment);
      if (verdict.outcome === 'stored') added = verdict.added_bytes;
      return verdict;
    } finally {
      this.usage.release(reserved - added, null);
    }
  }

  async #commit(appointments: NewAppointment[]): Promise<Verdict[]> {
    const started = performance.now();
    let verdicts: Verdict[];
    try {
      verdicts = await commitAppointments(this.#pool, appointments);
    } catch (error) {
      this.noteFailure(error);
      throw new Refusal('unavailable', 'the tower cannot store appointments now: try again');
    }
    const stored = verdicts.filter(({ outcome }) => outcome === 'stored').length;
    if (stored > 0) {
      this.#recovered();
      this.services.events.emit('committed', 'teos', stored, (performance.now() - started) / 1000);
    }
    return verdicts;
  }
}
