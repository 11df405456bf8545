// The addresses that the admin server may listen on and be reached from.
import { addressFilter } from '../common/address-filter.js';

/** Loopback, private, link-local and shared (as VPNs use) addresses, and "every interface". */
export const isPrivateAddress = addressFilter(
  [
    '0.0.0.0',
    '127.0.0.0/8',
    '10.0.0.0/8',
    '172.16.0.0/12',
    '192.168.0.0/16',
    '100.64.0.0/10',
    '169.254.0.0/16',
    '::/127',
    'fc00::/7',
    'fe80::/10',
  ],
  [],
);
