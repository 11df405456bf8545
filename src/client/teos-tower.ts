// A teos tower that we know: its subscription, and the delivery of its queue.
import { join } from 'node:path';
import type { ClientDirectory, TowerFolder } from './client-directory.js';
import type { DialOptions } from './dial.js';
import { TowerError } from './errors.js';
import { fromHex } from './fields.js';
import { Queue } from './queue.js';
import { newRecordId, RecordFolder } from './record-folder.js';
import {
  appointmentReceiptRecord,
  appointmentRecord,
  registrationRecord,
  type SignedAppointmentReceipt,
  type SignedRegistration,
  type StoredAppointment,
  type TowerRecord,
} from './records.js';
import { TeosClient } from './teos-client.js';
import { MisbehaviorError, SubscriptionError } from './teos-errors.js';
import { parseTowerUri } from './tower-uri.js';

export class TeosTower {
  readonly protocol = 'teos';
  readonly queue: Queue<StoredAppointment, SignedAppointmentReceipt>;
  readonly registrations: RecordFolder<SignedRegistration>;

  constructor(
    private readonly directory: ClientDirectory,
    readonly folder: TowerFolder,
    readonly record: Extract<TowerRecord, { protocol: 'teos' }>,
    private readonly dialing: DialOptions,
  ) {
    this.queue = new Queue(folder.path, appointmentRecord, appointmentReceiptRecord);
    this.registrations = new RecordFolder(join(folder.path, 'registrations'), registrationRecord);
  }

  async client(): Promise<TeosClient> {
    const { uri, dialect, socksProxy } = this.record;
    const secretKey = await this.directory.teosKey();
    return new TeosClient({ ...this.dialing, tower: parseTowerUri(uri), secretKey, dialect, socksProxy });
  }

  async register(): Promise<SignedRegistration> {
    const lastId = (await this.registrations.ids()).at(-1);
    const last = lastId === undefined ? undefined : await this.registrations.read(lastId);
    const receipt = await this.#keepingProof((await this.client()).register());
    // A renewal keeps its start. Another start means that the tower had deleted us, with our appointments.
    if (last && last.subscriptionStart !== receipt.subscriptionStart) {
      await this.queue.requeueDelivered(() => true);
    }
    await this.registrations.write(newRecordId(), receipt);
    return receipt;
  }

  async deliver(): Promise<void> {
    const client = await this.client();
    let hasJustRenewed = false;
    await this.queue.drain(async (pending) => {
      for (const [id, backup] of pending) {
        try {
          await this.#send(client, id, backup);
          hasJustRenewed = false;
        } catch (error) {
          if (!(error instanceof SubscriptionError) || hasJustRenewed) throw error;
          await this.register();
          hasJustRenewed = true;
          // Older appointments may be pending again, and must go first lest they replace newer ones.
          return;
        }
      }
    });
  }

  async #send(client: TeosClient, id: string, backup: StoredAppointment): Promise<void> {
    const { locator, encryptedBlob, toSelfDelay } = backup;
    const appointment = { locator: fromHex(locator), encryptedBlob: fromHex(encryptedBlob), toSelfDelay };
    try {
      await this.queue.accept(id, backup, await this.#keepingProof(client.addAppointment(appointment)));
    } catch (error) {
      if (error instanceof MisbehaviorError || !(error instanceof TowerError && error.permanent)) throw error;
      await this.queue.refuse(id, backup, error.message);
    }
  }

  async #keepingProof<Receipt>(receipt: Promise<Receipt>): Promise<Receipt> {
    try {
      return await receipt;
    } catch (error) {
      if (error instanceof MisbehaviorError) await this.directory.keepProof(error.proof);
      throw error;
    }
  }
}
