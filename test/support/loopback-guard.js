// Loaded into every Node process of the tests and benchmarks. It refuses a look-up or a dial beyond loopback
// before it is made, and notes it in the file TEST_STRAY_LOG, since the product may well swallow the error.
import dgram from 'node:dgram';
import dns from 'node:dns';
import { appendFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import net from 'node:net';
import { basename } from 'node:path';
import process from 'node:process';

const LOOPBACK = /^(localhost|(::ffff:)?127\.\d+\.\d+\.\d+|::1|::|0\.0\.0\.0|)$/i;

function stray(what) {
  const by = process.argv.slice(1, 3).map((word) => basename(word));
  if (process.env.TEST_STRAY_LOG) appendFileSync(process.env.TEST_STRAY_LOG, `${what}, by ${by.join(' ')}\n`);
  return new Error(`the tests stay on loopback, and refuse ${what}`);
}

/** `judge` gives the words for a call that strays, and `refuse` acts in its place. */
function guard(owner, method, judge, refuse) {
  const real = owner[method];
  owner[method] = Object.assign(function (...args) {
    const what = judge.apply(this, args);
    return what ? refuse.call(this, stray(what), args) : real.apply(this, args);
  }, real);
}

function judgeDial(first, second) {
  // `net.connect` hands its arguments on as one array.
  const options = Array.isArray(first) ? first[0] : first;
  const { host, path } = typeof options === 'object' ? options : { host: second };
  if (path || typeof host !== 'string') return undefined;
  if (net.isIP(host)) return !LOOPBACK.test(host) && `a dial to ${host}`;
  // A name meets the guard on look-ups, unless a test has replaced those.
  this.on('lookup', (_error, address) => {
    if (address && !LOOPBACK.test(address)) this.destroy(stray(`a dial to ${address}`));
  });
  return undefined;
}

const callBack = (error, args) => process.nextTick(args.at(-1), error);
const reject = (error) => Promise.reject(error);
const raise = (error) => {
  throw error;
};

guard(net.Socket.prototype, 'connect', judgeDial, function (error) {
  this.connecting = true;
  process.nextTick(() => this.destroy(error));
  return this;
});
for (const method of ['send', 'connect']) guard(dgram.Socket.prototype, method, () => 'a datagram', raise);
for (const [api, refuse] of [
  [dns, callBack],
  [dns.promises, reject],
]) {
  // An address is its own answer, and nobody is asked.
  guard(
    api,
    'lookup',
    (name) => !net.isIP(name) && !LOOPBACK.test(name ?? '') && `a look-up of ${name}`,
    refuse,
  );
  const queries = Object.keys(api).filter((name) => /^(resolve|reverse|lookupService)/.test(name));
  for (const owner of [api, api.Resolver.prototype]) {
    for (const method of queries.filter((each) => owner[each]))
      guard(owner, method, (name) => `a DNS query for ${name}`, refuse);
  }
}
syncBuiltinESMExports();
