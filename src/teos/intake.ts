// /add_appointment: from a signed appointment to its flushed commit and the receipt.
import type pg from 'pg';
import { signMessage } from '../../wire/signed-message.js';
import { appointmentBytes, appointmentReceiptBytes, type Dialect } from '../../wire/teos.js';
import { messageOf } from '../common/errors.js';
import { throttledWarning, type ThrottledWarning } from '../common/log.js';
import { KEYED_PLANS, type Db } from '../store/db/database.js';
import { teosNode } from '../store/db/node-ids.js';
import { Batcher } from '../store/db/batcher.js';
import type { Services } from '../store/services.js';
import { APPOINTMENT_OVERHEAD_BYTES } from '../store/db/tables/teos.js';
import { commitAppointments, probeCommit, type NewAppointment, type Verdict } from '../store/teos/commit.js';
import { refusalRecorder, type Grounds, type NoteRefusal } from '../store/tower/refusals.js';
import type { Usage } from '../store/tower/usage.js';
import { dialectOf, expiredAt, signerOf, unknownUser, type TowerKeys } from './identity.js';
import { Refusal } from './refusal.js';
import type { Registrar } from './registrar.js';
import type { AddAppointmentRequest } from './requests.js';

const TROUBLE = 'teos-storing';

const groundsOf = ({ reason, about }: Refusal): Grounds | undefined =>
  about.grounds ?? (reason === 'subscription' ? { cause: 'subscription' } : undefined);

export class Intake {
  readonly #pool: pg.Pool;
  readonly #commits = new Batcher((appointments: NewAppointment[]) => this.#commit(appointments));
  readonly #warn: ThrottledWarning;
  readonly #noteRefusal: NoteRefusal;
  #isFailing = false;

  constructor(
    private readonly services: Services,
    db: Db,
    private readonly usage: Pick<Usage, 'reserve' | 'release' | 'limitReached'>,
    private readonly registrar: Registrar,
    private readonly keys: TowerKeys,
  ) {
    this.#pool = services.store.openPool(1, KEYED_PLANS);
    this.#noteRefusal = refusalRecorder(db, services.log);
    this.#warn = throttledWarning(services.log);
  }

  async add({ appointment, signature }: AddAppointmentRequest, client: Dialect | undefined): Promise<object> {
    const userId = signerOf(appointmentBytes(appointment), signature);
    try {
      return await this.#accept({ ...appointment, userId, signature }, client);
    } catch (error) {
      // Only here is the user proven, by the signature. Anybody can ask to register any id.
      const grounds = error instanceof Refusal ? groundsOf(error) : undefined;
      if (grounds) await this.#noteRefusal(teosNode(userId), grounds);
      throw error;
    }
  }

  async #accept(appointment: NewAppointment, client: Dialect | undefined): Promise<object> {
    const { userId, signature } = appointment;
    const inviteId = this.registrar.requireAllowed(userId);
    try {
      const verdict = await this.#store(appointment, inviteId);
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

  async #store(appointment: NewAppointment, inviteId: number | null): Promise<Verdict> {
    const reserved = appointment.encryptedBlob.length + APPOINTMENT_OVERHEAD_BYTES;
    if (!this.usage.reserve(reserved, inviteId)) {
      const cause = this.usage.limitReached(reserved, inviteId);
      const [limit, words] =
        cause === 'quota'
          ? ["an invite's --max-bytes", 'your quota is used up']
          : ['--max-bytes', 'the tower is full'];
      this.#warn(cause, {}, `refusing teos appointments: ${limit} is reached`);
      throw new Refusal('unavailable', `${words}: try again later`, {
        grounds: { cause, wantedBytes: reserved },
      });
    }
    let added = 0;
    try {
      const verdict = await this.#commits.add(appointment);
      if (verdict.outcome === 'stored') added = verdict.added_bytes;
      return verdict;
    } finally {
      this.usage.release(reserved - added, inviteId);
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
