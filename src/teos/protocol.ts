// Eye of Satoshi appointments, as the watcher sees them.
import { breachLocator, breachLocators } from '../../wire/teos.js';
import type { Db } from '../store/db/database.js';
import { HintList } from '../store/db/hints.js';
import type { Protocol } from '../store/protocol.js';
import { listAllAppointments, listFirstAppointments, readAppointments } from '../store/teos/appointments.js';
import { openAppointment } from './penalty.js';

/** A locator does not tell its dialect, so both are tried for every transaction. */
export function teosProtocol(db: Db): Protocol {
  return {
    name: 'teos',
    hintsOf: (txids) => new HintList(breachLocators(txids)),
    listFirst: (hints, depth) => listFirstAppointments(db, hints, depth),
    listAll: (hint) => listAllAppointments(db, hint),
    async read(addresses) {
      const blobs = await readAppointments(db, addresses);
      return addresses.map(({ hint, place }, at) => {
        const blob = blobs[at];
        return (
          blob && {
            owner: place,
            open(breach, maySearch) {
              const dialect = breachLocator('rust', breach.txid).equals(hint) ? 'rust' : 'python';
              return openAppointment(dialect, blob, breach, maySearch);
            },
          }
        );
      });
    },
  };
}
