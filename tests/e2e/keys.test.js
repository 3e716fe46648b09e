import assert from 'node:assert/strict';
import { test } from 'node:test';
import { decodeJwt, eventually, newEmail, refused, signUp } from './support/checks.js';
import { basic, postern, startServer } from './support/server.js';

const DAY = 86_400_000;
const keyOf = (reply) => decodeJwt(reply.session_jwt).header.kid;
const published = async (server) => (await server.api('GET', '/.well-known/jwks.json')).body.keys.map((key) => key.kid);
const accepts = async (server, secret) =>
  (await server.api('GET', '/v1/debug/whoami', undefined, { authorization: basic(server.projectId, secret) })).status === 200;

async function run(server, ...args) {
  const { code, stdout, stderr } = await server.command(args);
  assert.equal(code, 0, stderr);
  return stdout;
}

/** Makes it as if the last rotation had been `ms` ago. */
async function age(server, ms) {
  await server.sql(`UPDATE signing_keys SET signs_from = signs_from - ${ms} WHERE signs_from > 0`);
  await server.sql(`UPDATE signing_keys SET expires_at = expires_at - ${ms} WHERE expires_at > 0`);
  await server.sql('UPDATE project SET generation = generation + 1');
}

test('a new key is published five minutes before it signs, and the old one stays a month', async (t) => {
  const server = await startServer(t);
  const first = await signUp(server);
  const check = () => server.client.sessions.authenticate({ session_jwt: first.session_jwt });
  const [fresh] = (await run(server, 'keys', 'rotate')).match(/jwk-\S+/);

  assert.deepEqual(await published(server), [fresh, keyOf(first)]);
  await age(server, 4 * 60_000);
  assert.equal(keyOf(await check()), keyOf(first));
  await age(server, 60_000);
  const renewed = await check();
  assert.equal(keyOf(renewed), fresh);
  await server.client.sessions.authenticateJwtLocal({ session_jwt: renewed.session_jwt });

  await age(server, 30 * DAY);
  await check();
  await age(server, DAY);
  await refused(check(), 400, 'unable_to_parse_session_jwt');
  assert.deepEqual(await published(server), [fresh]);
});

test('a revoked key is refused by the very next request, and sessions go on by token', async (t) => {
  const server = await startServer(t);
  const { session_jwt, session_token } = await signUp(server);
  await server.client.sessions.authenticate({ session_jwt });
  const [fresh] = (await run(server, 'keys', 'rotate', '--revoke')).match(/jwk-\S+/);

  await refused(server.client.sessions.authenticate({ session_jwt }), 400, 'unable_to_parse_session_jwt');
  assert.equal(keyOf(await server.client.sessions.authenticate({ session_token })), fresh);
  assert.deepEqual(await published(server), [fresh]);
});

test('the very next login is not signed with a revoked key', async (t) => {
  const server = await startServer(t);
  const { user_id } = await server.client.users.create({ email: newEmail() });
  const { token } = await server.client.magicLinks.create({ user_id });
  const [fresh] = (await run(server, 'keys', 'rotate', '--revoke')).match(/jwk-\S+/);

  const login = await server.client.magicLinks.authenticate({ token, session_duration_minutes: 60 });
  assert.equal(keyOf(login), fresh);
  await server.client.sessions.authenticate({ session_jwt: login.session_jwt });
});

test('the secret rotates with an overlap, or without one', async (t) => {
  const server = await startServer(t);
  const rotate = async (...options) => (await run(server, 'secret', 'rotate', ...options)).match(/STYTCH_SECRET=(\S+)/)[1];
  const first = server.secret;
  const second = await rotate();
  await eventually(() => accepts(server, second));
  assert.ok(await accepts(server, first));
  assert.match((await server.command(['secret', 'rotate'])).stderr, /still works until/);

  await server.sql(`UPDATE project SET previous_secret_expires_at = previous_secret_expires_at - ${DAY}, generation = 1`);
  await eventually(async () => !(await accepts(server, first)));
  const third = await rotate('--overlap', '0');
  await eventually(async () => (await accepts(server, third)) && !(await accepts(server, second)));
  assert.match((await server.command(['secret', 'rotate', '--overlap', 'soon'])).stderr, /whole number of hours/);
});

test('a secret from the settings rotates by the settings', async (t) => {
  const [old, current] = ['the-secret-before-this', 'the-secret-in-use-now'];
  const server = await startServer(t, { 'project.secret': current, 'project.previous_secret': old });
  assert.deepEqual([await accepts(server, old), await accepts(server, current)], [true, true]);
  // From a shell that does not have the server's environment.
  const rotate = async () => (await postern(['secret', 'rotate'], { ...server.settings, 'project.secret': undefined, 'project.previous_secret': undefined })).stderr;
  await server.restart({ 'project.secret': undefined });
  assert.match(await rotate(), /takes a secret from project/);
  await server.restart({ 'project.secret': current, 'project.previous_secret': undefined });
  assert.equal(await accepts(server, old), false);
  assert.match(await rotate(), /takes a secret from project/);
});
