// /get_appointment and /get_subscription_info.
import { getAppointmentBytes, getSubscriptionInfoBytes, type Dialect } from '../../wire/teos.js';
import type { Db } from '../store/db/database.js';
import { listLocators } from '../store/teos/appointments.js';
import { listTeosAppointments } from '../store/teos/reports.js';
import { findTeosUser, type FoundUser } from '../store/teos/users.js';
import { entryOf, statusOf } from './entry.js';
import { dialectOf, expiredAt, signerOf, unknownUser } from './identity.js';
import { Refusal } from './refusal.js';
import type { GetAppointmentRequest, GetSubscriptionInfoRequest } from './requests.js';

const LOCATORS_PER_PAGE = 2000;

/** The first of `messages` whose signer is a user decides. */
async function authenticate(
  db: Db,
  messages: Buffer[],
  signature: string,
  client: Dialect | undefined,
): Promise<FoundUser> {
  for (const message of messages) {
    const user = await findTeosUser(db, signerOf(message, signature));
    if (!user) continue;
    const dialect = dialectOf(user, client);
    if (user.is_expired) throw expiredAt(user.subscription_expiry, dialect);
    return { ...user, dialect };
  }
  throw unknownUser();
}

export async function getAppointment(
  db: Db,
  { locator, locatorText, signature }: GetAppointmentRequest,
  client: Dialect | undefined,
): Promise<object> {
  const messages = [...new Set([locatorText.toLowerCase(), locatorText])].map(getAppointmentBytes);
  const { user_id: userId, dialect } = await authenticate(db, messages, signature, client).catch(
    (error: unknown) => {
      const isStranger = error instanceof Refusal && error.about.dialect === undefined;
      throw isStranger ? error.with({ locator: locatorText }) : error;
    },
  );
  const [appointment] = await listTeosAppointments(db, { userId, locator, limit: 1 });
  if (!appointment)
    throw new Refusal('notFound', 'there is no such appointment', { dialect, locator: locatorText });
  const [entry, status] = [entryOf(appointment), statusOf(appointment)];
  if (dialect === 'rust') return { appointment: entry, status };
  return { locator: locatorText, status, appointment: { locator: locatorText, ...entry } };
}

/** Resolves to the pieces of the reply, since a user may hold millions of locators. */
export async function getSubscriptionInfo(
  db: Db,
  { signature }: GetSubscriptionInfoRequest,
  client: Dialect | undefined,
): Promise<AsyncIterable<string>> {
  const user = await authenticate(db, [getSubscriptionInfoBytes()], signature, client);
  const pageAfter = (after?: Buffer): Promise<Buffer[]> =>
    listLocators(db, user.user_id, { after, limit: LOCATORS_PER_PAGE });
  const quoted = (page: Buffer[]): string => page.map((locator) => `"${locator.toString('hex')}"`).join(',');
  let page = await pageAfter();
  return (async function* () {
    yield (
      `{"available_slots":${user.available_slots},"subscription_expiry":${user.subscription_expiry},` +
      `"${user.dialect === 'rust' ? 'locators' : 'appointments'}":[${quoted(page)}`
    );
    while (page.length === LOCATORS_PER_PAGE) {
      page = await pageAfter(page.at(-1));
      if (page.length > 0) yield `,${quoted(page)}`;
    }
    yield ']}';
  })();
}
