// Eye of Satoshi appointments, as the watcher sees them.
import { breachLocator, DIALECTS } from '../../wire/teos.js';
import type { Db } from '../store/database.js';
import type { Protocol } from '../store/protocol.js';
import { appointmentsUnder, findHeldLocators } from '../store/teos-appointments.js';
import { openAppointment } from './penalty.js';

/** A locator does not tell its dialect, so both are tried for every transaction. */
export function teosProtocol(db: Db): Protocol {
  return {
    name: 'teos',
    hintsOf: (txid) => DIALECTS.map((dialect) => breachLocator(dialect, txid)),
    findHeld: (hints) => findHeldLocators(db, hints),
    async *claimsOn(breach) {
      for (const dialect of DIALECTS) {
        const hint = breachLocator(dialect, breach.txid);
        for await (const appointment of appointmentsUnder(db, hint)) {
          yield { owner: appointment.userId, hint, ...openAppointment(dialect, appointment, breach) };
        }
      }
    },
  };
}
