import { expect, test } from 'vitest';
import { embeddedUrl } from '../../../src/common/embedded-url.js';
import { noticesOn, resolveTarget } from '../../../src/store/db/libpq/target.js';
import { parseUrl } from '../../../src/store/db/libpq/url.js';

const HOME = { HOME: '/nonexistent' };

test.each([
  ['postgresql://', {}],
  ['postgres://u:p@h:1/d', { user: 'u', password: 'p', host: 'h', port: '1', dbname: 'd' }],
  ['postgres://a:1,[::1],c:3/d', { host: 'a,::1,c', port: '1,,3', dbname: 'd' }],
  ['postgres://%2Frun%2Fpg/d%2Fe', { host: '/run/pg', dbname: 'd/e' }],
  ['postgres://u:a?b#c:d+%40%C3%A9@h', { user: 'u', password: 'a?b#c:d+@é', host: 'h' }],
  ['postgres://u@h/d?user=v&dbname=e&password=a+b&', { user: 'v', host: 'h', dbname: 'e', password: 'a+b' }],
  ['postgres://u:p@h?application_name=a@b', { user: 'u', password: 'p', host: 'h', application_name: 'a@b' }],
  // libpq refuses the rest, and earlier releases read them so.
  ['postgres://me@corp:p@ss@h/d', { user: 'me@corp', password: 'p@ss', host: 'h', dbname: 'd' }],
  ['postgres://u:100%@h', { user: 'u', password: '100%', host: 'h' }],
  ['postgres://h:1?user=me@corp', { host: 'h', port: '1', user: 'me@corp' }],
  ['postgres://h?options=-c+search_path=x', { host: 'h', options: '-c search_path=x' }],
])('%s', (url, keywords) => expect(Object.fromEntries(parseUrl(url))).toEqual(keywords));

test.each([
  ['u:hunter2/x@h/d', /write \/ \? @ as %2F/],
  ['u:123/hunter2@h/d', /write \/ \? @ as %2F/],
  ['u:hunter2/?a=b@h/d', /port that is not a number/],
  ['u:hunter2@h:70000', /port that is not a number/],
  ['u:hunter2@::1/d', /IPv6 address in \[ \]/],
  ['u:hunter2%00@h', /%00/],
  ['u@h/d?hunter2', /NAME=VALUE/],
  ['u@h/d?sslmode=hunter2', /sslmode must be one of/],
  ['u@h/d?connect_timeout=5s', /connect_timeout must be a whole number/],
  ['u@h/d?gssencmode=require', /gssencmode must be one of disable, prefer/],
  ['u@a,b/d?port=1,2,3', /one port for all hosts or one for each/],
  ['u@h/d?hostaddr=h', /not an IP address/],
  ['u@h/d?sslrootcert=system&sslmode=require', /use verify-full/],
  ['u@h/d?sslnegotiation=direct&sslmode=prefer', /needs sslmode=require/],
  ['u@%2Fnowhere/d?requirepeer=postgres', /requirepeer cannot be checked/],
])('%s is refused, and not repeated', (rest, message) => {
  const resolve = () => resolveTarget(`postgres://${rest}`, HOME);
  expect(resolve).toThrow(message);
  expect(resolve).not.toThrow(/hunter2/);
});

test.each([
  ['', {}, 'prefer', false],
  ['sslmode=disable', {}, 'disable', false],
  ['sslmode=verify-full', {}, 'verify-full', false],
  ['sslrootcert=system', {}, 'verify-full', false],
  ['ssl=1', {}, 'verify-full', false],
  ['sslmode=no-verify', {}, 'no-verify', false],
  // With no authority of the user's, it is checked in full, as it always was.
  ['sslmode=verify-ca', {}, 'verify-ca', false],
  ['sslmode=require&host=/nowhere', {}, 'require', false],
  ['sslmode=require', {}, 'require', true],
  ['sslmode=prefer', {}, 'prefer', true],
  ['sslmode=allow', {}, 'allow', true],
  ['ssl=true', {}, 'require', true],
  [`sslrootcert=${import.meta.filename}`, {}, 'prefer', true],
  [`sslmode=verify-ca&sslrootcert=${import.meta.filename}`, {}, 'verify-ca', true],
  ['', { PGSSLMODE: 'require' }, 'require', true],
])('?%s with %j is %s; it is checked less than before: %s', (query, env, sslmode, isWeaker) => {
  const target = resolveTarget(`postgres://u@h/d?${query}`, { ...HOME, ...env });
  expect(target.sslmode).toBe(sslmode);
  expect(noticesOn(target)).toEqual(isWeaker ? [expect.stringContaining('sslmode=verify-full')] : []);
});

test('a parameter that Postgres does not know is named', () => {
  expect(noticesOn(resolveTarget('postgres://u@h/d?sslmod=verify-full&keepalives_count=3', HOME))).toEqual([
    expect.stringContaining('ignored the parameter sslmod '),
  ]);
});

test('no variable, and no comma in its path, redirects the embedded Postgres', () => {
  const env = { PGHOSTADDR: '127.0.0.1', PGSERVICE: 'x', PGOPTIONS: '-c x=y', PGCHANNELBINDING: 'require' };
  const { endpoints, keywords } = resolveTarget(embeddedUrl('/data/a,b c'), env);
  expect(endpoints.map(({ socket }) => socket)).toEqual(['/data/a,b c/.s.PGSQL.5432']);
  expect([...keywords.keys()].sort()).toEqual(['dbname', 'host', 'port', 'sslmode', 'user']);
});
