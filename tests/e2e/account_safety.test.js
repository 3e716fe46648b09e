// Someone signs up with a password on an address that is not theirs, and then its owner arrives.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import bcrypt from 'bcryptjs';
import { newEmail, newPhone, PASSWORD, refused, signUp } from './support/checks.js';
import { lastCode, lastMessage, lastToken, loginByCode, loginByLink, outbox, tokenOf } from './support/outbox.js';
import { sdkApi } from './support/sdk.js';
import { Server } from './support/server.js';

const OWNERS_PASSWORD = 'violet-Anchor-meadow-27q';
const server = new Server();
before(() => server.start());
after(() => server.stop());

async function addPhone(who) {
  const phone_number = newPhone();
  const { phone_id } = await server.client.otps.sms.send({ phone_number, ...who });
  return server.client.otps.authenticate({ method_id: phone_id, code: lastCode(server, phone_number) });
}

async function linkTo(email, who) {
  await server.client.magicLinks.email.send({ email, ...who });
  return lastToken(server, email);
}

async function resetMail(email) {
  await server.client.passwords.email.resetStart({ email });
  return lastMessage(server, email);
}

/** Signs up, and leaves every way back in that the account allows. */
async function squat() {
  const [email, ownEmail] = [newEmail(), newEmail()];
  const { user_id, session_token, session_jwt } = await signUp(server, { email });
  await addPhone({ session_token });
  await server.client.magicLinks.authenticate({ token: await linkTo(ownEmail, { session_token }) });
  await server.client.totps.create({ user_id });
  const tokens = [
    await linkTo(ownEmail),
    await linkTo(newEmail(), { user_id }),
    tokenOf((await resetMail(ownEmail)).link),
    (await server.client.magicLinks.create({ user_id })).token,
  ];
  const phone_number = newPhone();
  const { phone_id } = await server.client.otps.sms.send({ phone_number, user_id });
  const code = { method_id: phone_id, code: lastCode(server, phone_number) };
  return { email, ownEmail, user_id, session_token, session_jwt, tokens, code };
}

const counts = (user) => [user.emails.length, user.phone_numbers.length, user.totps.length];

const proofs = {
  code: (email, fields) => loginByCode(server, email, fields),
  link: (email, fields) => loginByLink(server, email, fields),
  'login link of a reset': async (email, fields) =>
    server.client.magicLinks.authenticate({ token: tokenOf((await resetMail(email)).login_link), ...fields }),
  reset: async (email, fields) =>
    server.client.passwords.email.reset({ token: tokenOf((await resetMail(email)).link), password: OWNERS_PASSWORD, ...fields }),
};

for (const [name, prove] of Object.entries(proofs)) {
  test(`the owner's ${name} leaves the first comer nothing`, async () => {
    const { sessions, magicLinks, otps, passwords } = server.client;
    const { email, ownEmail, user_id, session_token, session_jwt, tokens, code } = await squat();
    const owner = await prove(email, { session_duration_minutes: 60 });
    const byReset = name === 'reset';
    assert.equal(owner.user_id, user_id);
    assert.equal(owner.reset_sessions, byReset ? undefined : true);
    assert.deepEqual(counts(owner.user), [1, 0, 0]);
    assert.deepEqual([owner.user.emails[0].verified, owner.user.password.requires_reset], [true, !byReset]);

    for (const held of [{ session_token }, { session_jwt }]) await refused(sessions.authenticate(held), 404, 'session_not_found');
    for (const token of tokens) await assert.rejects(magicLinks.authenticate({ token }), /magic_link/);
    await refused(otps.authenticate(code), 401, 'unable_to_auth_otp_code');
    await refused(otps.email.send({ email: ownEmail }), 404, 'email_not_found');
    const refusal = byReset ? [401, 'unauthorized_credentials'] : [400, 'reset_password'];
    await refused(passwords.authenticate({ email, password: PASSWORD }), ...refusal);
    await refused(passwords.existingPassword.reset({ email, existing_password: PASSWORD, new_password: `${PASSWORD}!` }), ...refusal);

    await sessions.authenticate({ session_token: owner.session_token });
    await addPhone({ user_id });
    const again = await loginByCode(server, email);
    assert.deepEqual([again.reset_sessions, counts(again.user)], [false, [1, 1, 0]]);
  });
}

test('a proof with a session of the user changes nothing else, then or later', async () => {
  for (const prove of [proofs.code, proofs.link]) {
    const { email, session_token, tokens } = await squat();
    for (const fields of [{ session_token }, {}]) {
      const { user, reset_sessions } = await prove(email, fields);
      assert.deepEqual([reset_sessions, counts(user), user.emails[0].verified], [false, [2, 1, 1], true]);
    }
    await server.client.sessions.authenticate({ session_token });
    await server.client.passwords.authenticate({ email, password: PASSWORD });
    await server.client.magicLinks.authenticate({ token: tokens[0] });
  }
  const { email, session_token } = await squat();
  assert.deepEqual(counts((await proofs.reset(email, { session_token })).user), [2, 1, 0]);
});

test('nothing that the first comer can do without the mailbox settles the account', async () => {
  const { email, ownEmail, user_id, tokens } = await squat();
  await server.client.magicLinks.authenticate({ token: tokens.at(-1) });
  await loginByCode(server, ownEmail);
  await proofs.reset(ownEmail);
  await refused(server.client.magicLinks.email.invite({ email, trusted_metadata: { admin: true } }), 400, 'duplicate_email');
  assert.equal((await server.client.users.get({ user_id })).emails[0].verified, false);
  const owner = await loginByCode(server, email);
  assert.deepEqual([owner.reset_sessions, counts(owner.user), owner.user.password.requires_reset], [true, [1, 0, 0], true]);
});

test('a session that the first comer planted by a link does not settle the account', async () => {
  const { magicLinks, passwords } = server.client;
  const hour = { session_duration_minutes: 60 };
  for (const plant of [
    async (own) => magicLinks.authenticate({ token: await linkTo(own), ...hour }),
    async (own) => passwords.email.reset({ token: tokenOf((await resetMail(own)).link), password: OWNERS_PASSWORD, ...hour }),
    async (_, user_id) => magicLinks.authenticate({ token: (await magicLinks.create({ user_id })).token, ...hour }),
  ]) {
    const [email, own] = [newEmail(), newEmail()];
    const { user_id, session_token } = await signUp(server, { email });
    await magicLinks.authenticate({ token: await linkTo(own, { session_token }) });
    const planted = await plant(own, user_id);
    // The owner, thinking the account theirs, adds a factor to that session.
    const phone_number = newPhone();
    const { phone_id } = await server.client.otps.sms.send({ phone_number, session_token: planted.session_token });
    await server.client.otps.authenticate({ method_id: phone_id, code: lastCode(server, phone_number), session_token: planted.session_token });

    const owner = await loginByLink(server, email, { session_token: planted.session_token });
    assert.deepEqual([owner.reset_sessions, owner.user.emails.length, owner.user.password.requires_reset], [true, 1, true]);
    assert.deepEqual((await server.client.sessions.get({ user_id })).sessions.map((s) => s.session_id), [owner.session.session_id]);
    assert.notEqual(owner.session_token, planted.session_token);
  }
});

test("signing up again does not renew the guesses at an address's code", async () => {
  const email = newEmail();
  const { otps, users } = server.client;
  const withCode = async () => ({ ...(await signUp(server, { email })), ...(await otps.email.send({ email })) });
  for (let round = 0; round < 2; round++) {
    const { user_id, email_id } = await withCode();
    const code = lastCode(server, email) === '000000' ? '000001' : '000000';
    for (let i = 0; i < 5; i++) await refused(otps.authenticate({ method_id: email_id, code }), 404, 'otp_code_not_found');
    await users.delete({ user_id });
  }
  const { email_id } = await withCode();
  await refused(otps.authenticate({ method_id: email_id, code: lastCode(server, email) }), 429, 'too_many_requests');
});

test('a later send does not revive a link whose session has ended', async () => {
  const email = newEmail();
  const { user_id, session_token } = await signUp(server);
  const token = await linkTo(email, { session_token });
  await server.client.sessions.revoke({ session_token });
  await server.client.otps.email.send({ email, user_id });
  await refused(server.client.magicLinks.authenticate({ token }), 401, 'unable_to_auth_magic_link', /session/);
});

test('exchanging an unproved address does not launder it', async () => {
  const [{ user_id }, email] = [await signUp(server), newEmail()];
  await server.client.users.exchangePrimaryFactor({ user_id, email_address: email });
  assert.equal((await loginByCode(server, email)).reset_sessions, true);
});

test('users that the backend created or migrated lose nothing', async () => {
  const [created, migrated] = [newEmail(), newEmail()];
  const users = [
    [created, await server.client.users.create({ email: created })],
    [migrated, await server.client.passwords.migrate({ email: migrated, hash: bcrypt.hashSync(PASSWORD, 4), hash_type: 'bcrypt' })],
  ];
  for (const [email, { user_id }] of users) {
    await addPhone({ user_id });
    const { user, reset_sessions } = await loginByLink(server, email);
    assert.deepEqual([reset_sessions, counts(user)], [false, [1, 1, 0]]);
  }
  await server.client.passwords.authenticate({ email: migrated, password: PASSWORD });
});

test("a browser's stale or foreign session does not count as the user's", async () => {
  const stale = await loginByCode(server, newEmail());
  await server.client.sessions.revoke({ session_token: stale.session_token });
  for (const { session_token } of [stale, await loginByCode(server, newEmail())]) {
    const email = newEmail();
    await signUp(server, { email });
    const body = { token: await linkTo(email), session_duration_minutes: 60 };
    const { data } = await sdkApi(server, 'POST', '/magic_links/authenticate', body, { token: session_token });
    assert.equal(data.user.password.requires_reset, true);
  }
});

test("a stranger's claim on an address cannot draw its owner into the stranger's account", async () => {
  const [{ session_token }, email] = [await loginByCode(server, newEmail()), newEmail()];
  const sent = await sdkApi(server, 'POST', '/magic_links/email/send/secondary', { email }, { token: session_token });
  assert.equal(sent.status, 200);
  const token = lastToken(server, email);
  await refused(server.client.magicLinks.authenticate({ token }), 401, 'session_required_to_add_address');
  assert.equal((await server.client.magicLinks.authenticate({ token, session_token })).user.emails.length, 2);
});

test("a browser's reset start mails only a known address, and answers alike", async () => {
  const [known, unknown] = [newEmail(), newEmail()];
  await server.client.users.create({ email: known });
  for (const fields of [{}, { locale: '!' }, { code_challenge: 'x' }, { reset_password_template_id: 'none' }]) {
    const answers = [];
    for (const email of [known, unknown]) {
      const { text } = await sdkApi(server, 'POST', '/passwords/email/reset/start', { email, ...fields });
      answers.push(text.replace(/request-id-[\w-]+/g, ''));
    }
    assert.equal(answers[0], answers[1]);
  }
  assert.deepEqual([outbox(server, known).length, outbox(server, unknown).length], [1, 0]);
});

test("nor can it with a session that the stranger planted in the owner's browser", async () => {
  const [own, email] = [newEmail(), newEmail()];
  const { session_token } = await loginByCode(server, own);
  const planted = await loginByLink(server, own);
  await sdkApi(server, 'POST', '/magic_links/email/send/secondary', { email }, { token: session_token });
  const body = { token: lastToken(server, email) };
  await refused(sdkApi(server, 'POST', '/magic_links/authenticate', body, { token: planted.session_token }), 401, 'session_required_to_add_address');
  assert.notEqual((await loginByCode(server, email)).user_id, planted.user_id);
});

test('a password that is typed, reset and typed again in one session is one factor of it', async () => {
  const email = newEmail();
  const first = await server.client.passwords.create({ email, password: PASSWORD, session_duration_minutes: 60 });
  await proofs.code(email, { session_token: first.session_token });
  const { session_token } = await proofs.reset(email, { session_token: first.session_token });
  const { session } = await server.client.passwords.authenticate({ email, password: OWNERS_PASSWORD, session_token });
  assert.deepEqual(session.authentication_factors.map(({ type }) => type), ['password', 'otp']);
});

test('a password typed in a session that began with a reset makes that session count', async () => {
  const { email, ownEmail } = await squat();
  const { session_token } = await proofs.reset(ownEmail, { session_duration_minutes: 60 });
  const { session } = await server.client.passwords.authenticate({ email, password: OWNERS_PASSWORD, session_token });
  assert.deepEqual(session.authentication_factors.map(({ type }) => type), ['password']);
  const { user, reset_sessions } = await proofs.code(email, { session_token });
  assert.deepEqual([reset_sessions, user.emails.length, user.phone_numbers.length], [false, 2, 1]);
});
