// Regtest bitcoin.conf files, with where the node then listens and whom it admits.
// test/e2e/bitcoin-conf.test.ts holds a real bitcoind to the same values.

const LOGIN = 'rpcuser=u\nrpcpassword=p\n';
const ALLOW = 'rpcallowip=127.0.0.0/8\n';

/** `a` and `b` are free ports. `login` is a user and a password, or the cookie's place in the data directory. */
export const bitcoinConfCases = (a, b) =>
  Object.entries({
    rpcbind: { text: `${LOGIN}${ALLOW}[regtest]\nrpcbind=127.0.0.2\nrpcport=${a}`, host: '127.0.0.2' },
    'a port in rpcbind beats rpcport': {
      text: `${LOGIN}${ALLOW}[regtest]\nrpcport=${b}\nrpcbind=127.0.0.1:${a}`,
    },
    'rpcbind without rpcallowip': {
      text: `${LOGIN}[regtest]\nrpcbind=127.0.0.2:${b}\nrpcport=${a}`,
      notice: /rpcbind .*line 4.* without rpcallowip/,
    },
    'rpcbind at the top is for mainnet': {
      text: `${LOGIN}${ALLOW}rpcbind=127.0.0.1:${b}\nrpcport=${b}\nregtest.rpcbind=127.0.0.3\nregtest.rpcport=${a}`,
      host: '127.0.0.3',
    },
    'of several rpcbind, the usual one': {
      text: `${LOGIN}${ALLOW}[regtest]\nrpcport=${a}\nrpcbind=127.0.0.2:${b}\nrpcbind=127.0.0.1`,
    },
    'the first line holds': {
      text: `${LOGIN}rpcuser=v\nrpcpassword=q\n[regtest]\nrpcport=${a}\nrpcport=${b}`,
    },
    'a section beats the top, and other sections do not count': {
      text: `rpcuser=top\nrpcpassword=top\n[main]\nrpcuser=m\n[regtest]\n${LOGIN}rpcport=${a}\n[test]\nrpcport=${b}`,
    },
    'a negation wipes out what came before': {
      text: `${LOGIN}${ALLOW}[regtest]\nrpcbind=127.0.0.2\nnorpcbind=1\nrpcport=${b}\nnorpcport=1\nrpcport=${a}`,
    },
    'spaces, comments and CRLF': {
      text: `# note\r\n\trpcuser = u # note\r\nrpcpassword = p \r\n[regtest] # note\r\nrpcport=${a}#note\r\n`,
    },
    'quotes, semicolons and = belong to the value': {
      text: `;rpcuser=no\nrpcuser='u'\nrpcpassword="p ;=\\"\nregtest.rpcport=${a}`,
      login: ["'u'", '"p ;=\\"'],
    },
    'names have a letter case': {
      text: `rpcuser=u\nRPCPassword=p\nregtest.rpcport=${a}`,
      login: 'regtest/.cookie',
      notice: /rpcpassword .*line 2.* lower case/,
    },
    'an unknown section': {
      text: `${LOGIN}[Regtest]\nrpcport=${b}\n[regtest]\nrpcport=${a}`,
      notice: /rpcport .*line 4.* sections are \[main\]/,
    },
    'an empty password leaves the cookie': {
      text: `${LOGIN}[regtest]\nrpcpassword=\nrpccookiefile=biscuit\nrpcport=${a}`,
      login: 'regtest/biscuit',
    },
    'an included file comes after, and includes nothing': {
      text: 'includeconf=more.conf\nrpcuser=u',
      files: {
        'more.conf': `rpcuser=v\nrpcpassword=p\nincludeconf=most.conf\n[regtest]\nrpcport=${a}`,
        'most.conf': '[regtest]\nrpcuser=w',
      },
    },
    'a file included for the network, whose top is still the top': {
      text: `[main]\nincludeconf=absent.conf\n[regtest]\nincludeconf=more.conf\nrpcuser=u\nrpcport=${a}`,
      files: { 'more.conf': 'rpcuser=v\nrpcpassword=p' },
    },
  }).map(([name, each]) => ({ name, host: '127.0.0.1', port: a, login: ['u', 'p'], files: {}, ...each }));
