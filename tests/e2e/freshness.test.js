// Requests that are handled together, and replies that are reused, still show every earlier change.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { inParallel, newEmail, PASSWORD, refused, signUp } from './support/checks.js';
import { Server } from './support/server.js';
import { connect, head } from './support/sockets.js';

const server = new Server({ 'server.threads': 1 });
before(() => server.start());
after(() => server.stop());

const check = (body) => server.api('POST', '/v1/sessions/authenticate', body);

function rawCheck(session_token, ...headers) {
  const body = JSON.stringify({ session_token });
  return head(server, 'POST /v1/sessions/authenticate', `Content-Length: ${body.length}`, ...headers) + body;
}

test('in a crowd of checks, none that is sent after a revocation gets in', async () => {
  const email = newEmail();
  await signUp(server, { email });
  for (let round = 0; round < 4; round++) {
    const login = await server.client.passwords.authenticate({ email, password: PASSWORD, session_duration_minutes: 60 });
    const held = [{ session_token: login.session_token }, { session_jwt: login.session_jwt }];
    let revoked = false;
    const crowd = inParallel(16, async (i) => {
      for (let late = false; !late; ) {
        late = revoked;
        const { status } = await check(held[i % 2]);
        if (late) return status;
      }
    });
    assert.equal((await check(held[0])).status, 200);
    await server.client.sessions.revoke(held[0]);
    revoked = true;
    assert.deepEqual(await crowd, Array(16).fill(404));
  }
});

test('requests sent in one piece are answered in order, each after the one before has taken effect', async () => {
  const { session_token } = await signUp(server);
  const revoke = rawCheck(session_token).replace('authenticate', 'revoke');
  const socket = await connect(server);
  socket.write(rawCheck(session_token).repeat(2) + revoke + rawCheck(session_token, 'Connection: close'));
  assert.deepEqual((await socket.received).match(/(?<=HTTP\/1.1 )\d+/g), ['200', '200', '200', '404']);
});

test('clients that hang up before their turn disturb no one', async () => {
  const { session_token, user_id } = await signUp(server);
  for (let round = 0; round < 10; round++) {
    const sockets = await inParallel(30, () => connect(server));
    sockets.forEach((socket) => socket.write(rawCheck(session_token, 'Connection: close')));
    sockets.forEach((socket, i) => i % 2 && socket.resetAndDestroy());
    for (const socket of sockets.filter((_, i) => i % 2 === 0)) assert.match(await socket.received, new RegExp(`^HTTP/1.1 200[^]*${user_id}`));
  }
});

test('a user who was just fetched is fetched anew after every kind of change', async () => {
  const { users, passwords, totps } = server.client;
  const email = newEmail();
  const { user_id, user } = await signUp(server, { email });
  const search = { query: { operator: 'AND', operands: [{ filter_name: 'user_id', filter_value: [user_id] }] } };
  let previous;

  async function expectChange(change) {
    await change;
    const reply = await server.api('GET', `/v1/users/${user_id}`);
    const [stored] = (await users.search(search)).results;
    assert.deepEqual(reply.body, { ...stored, status_code: 200, request_id: reply.body.request_id });
    assert.equal(reply.headers.get('etag'), (await server.api('GET', `/v1/users/${user_id}/metadata`)).headers.get('etag'));
    assert.notDeepEqual(stored, previous);
    return (previous = stored);
  }

  await expectChange();
  await expectChange(users.update({ user_id, name: { first_name: 'New' } }));
  await expectChange(users.update({ user_id, roles: ['admin'] }));
  await expectChange(server.api('PATCH', `/v1/users/${user_id}/metadata`, { private_metadata: { a: 1 } }));
  const enrolled = await expectChange(totps.create({ user_id }));
  await expectChange(users.deleteTOTP({ totp_id: enrolled.totps[0].totp_id }));
  await expectChange(inParallel(10, () => assert.rejects(passwords.authenticate({ email, password: 'wrong' }))));
  await expectChange(users.deletePassword({ password_id: user.password.password_id }));
  await users.delete({ user_id });
  await refused(users.get({ user_id }), 404, 'user_not_found');
});

test('a session that was just checked is checked anew after every kind of change', async () => {
  const { sessions, users, passwords } = server.client;
  const email = newEmail();
  const { user_id, session_token } = await signUp(server, { email });
  const steady = (session) => ({ ...session, last_accessed_at: undefined });
  let previous;

  async function expectChange(change) {
    await change;
    const [stored] = (await sessions.get({ user_id })).sessions.map(steady);
    for (let i = 0; i < 2; i++) assert.deepEqual(steady((await check({ session_token })).body.session), stored);
    assert.notDeepEqual(stored, previous);
    previous = stored;
  }

  await expectChange();
  await expectChange(sessions.authenticate({ session_token, session_duration_minutes: 600 }));
  await expectChange(sessions.authenticate({ session_token, session_custom_claims: { a: 1 } }));
  await expectChange(users.update({ user_id, roles: ['admin'] }));
  await expectChange(passwords.authenticate({ email, password: PASSWORD, session_token, session_duration_minutes: 90 }));
  await expectChange(server.sql(`UPDATE sessions SET expires_at = expires_at - 60000 WHERE user_id = '${user_id}'`));
  await refused(check({ session_token: session_token.slice(0, -1) + (session_token.endsWith('A') ? 'B' : 'A') }), 404, 'session_not_found');
  await users.delete({ user_id });
  await refused(check({ session_token }), 404, 'session_not_found');
});

test('an external id that was just used follows its new owner', async () => {
  const { users } = server.client;
  const first = await users.create({ email: newEmail(), external_id: 'moving' });
  const second = await users.create({ email: newEmail() });
  assert.equal((await users.get({ user_id: 'moving' })).user_id, first.user_id);
  await users.update({ user_id: first.user_id, external_id: 'moved-away' });
  await refused(users.get({ user_id: 'moving' }), 404, 'user_not_found');
  await users.update({ user_id: second.user_id, external_id: 'moving' });
  assert.equal((await users.get({ user_id: 'moving' })).user_id, second.user_id);
});
