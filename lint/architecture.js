// The layers of docs/architecture.md. A file outside them is refused.
const STORE = 'store/**';
const SUBJECT = ['store/db/**', 'store/damage', 'store/protocol.ts'];

const PARTS = {
  common: [],
  'store/db/**': [],
  'store/embedded': [],
  'store/protocol.ts': ['store/db/**'],
  'store/services.ts': ['store/db/**'],
  'store/damage': ['store/db/**', 'store/watch', 'store/protocol.ts'],
  'store/watch': ['store/db/**'],
  'store/breaches': ['store/db/**', 'store/watch', 'store/protocol.ts'],
  'store/lnd': SUBJECT,
  'store/teos': [...SUBJECT, 'store/watch'],
  'store/tower': SUBJECT,
  chain: [],
  'chain/rpc': ['chain'],
  'chain/p2p': ['chain'],
  watch: [STORE, 'chain'],
  lnd: [STORE],
  teos: [STORE],
  'admin/**': [STORE],
  datadir: [STORE],
  scrub: [STORE],
  backup: [STORE, 'datadir', 'scrub'],
  readers: [],
  import: [STORE, 'readers'],
  verify: [STORE, 'readers'],
  client: [],
  cln: ['client/index.ts', 'readers'],
  tor: [],
};
// Each of these may import whatever comes before it.
for (const part of ['config', 'tower', 'demo', 'cli/**']) PARTS[part] = Object.keys(PARTS);

const USES_MIGRATIONS = ['store/db/**', 'store/damage'];

export const LAYERS = {
  wire: [],
  migrations: [],
  ...Object.fromEntries(
    Object.entries(PARTS).map(([part, allowed]) => [
      `src/${part}`,
      [
        'wire',
        ...(USES_MIGRATIONS.includes(part) ? ['migrations'] : []),
        ...['common', ...allowed].map((each) => `src/${each}`),
      ],
    ]),
  ),
};
