import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { idPattern, inParallel, newEmail, PASSWORD, refused, signUp } from './support/checks.js';
import { totpCode } from './support/oathtool.js';
import { scratch, Server } from './support/server.js';

const ATTEMPTS = 4;
const server = new Server({ 'project.name': 'Café & Co', 'lockout.attempts': ATTEMPTS });
before(() => server.start());
after(() => server.stop());

const totps = () => server.client.totps;
const newUser = async (fields) => (await server.client.users.create({ email: newEmail(), ...fields })).user_id;
const enter = ({ user_id }, totp_code, fields) => totps().authenticate({ user_id, totp_code, ...fields });
const recover = ({ user_id }, recovery_code, fields) => totps().recover({ user_id, recovery_code, ...fields });
const wrongCode = (totp) => totpCode(totp.secret, 1000);
const isLocked = async ({ user_id }) => (await server.client.users.get({ user_id })).is_locked;

async function enrolled(user_id) {
  const totp = await totps().create({ user_id: user_id ?? (await newUser()) });
  await enter(totp, totpCode(totp.secret));
  return totp;
}

test('the QR code holds the key, and its first code finishes the enrolment', async () => {
  const user_id = await newUser({ email: 'a+b@example.com', external_id: 'qr' });
  const totp = await totps().create({ user_id: 'qr' });
  assert.equal(totp.user_id, user_id);
  assert.match(totp.totp_id, idPattern('totp'));
  assert.match(totp.secret, /^[A-Z2-7]{32}$/);
  assert.equal(new Set(totp.recovery_codes).size, 10);
  for (const code of totp.recovery_codes) assert.match(code, /^[a-z2-7]{4}-[a-z2-7]{4}-[a-z2-7]{4}$/);
  assert.deepEqual(totp.user.totps, [{ totp_id: totp.totp_id, verified: false }]);

  const png = join(scratch(), 'code.png');
  writeFileSync(png, Buffer.from(totp.qr_code.match(/^data:image\/png;base64,(.+)$/)[1], 'base64'));
  const uri = new URL(execFileSync('zbarimg', ['--quiet', '--raw', '--nodbus', png], { encoding: 'utf8' }).trim());
  assert.equal(`${uri.protocol}//${uri.host}${decodeURIComponent(uri.pathname)}`, 'otpauth://totp/Café & Co:a+b@example.com');
  assert.deepEqual(Object.fromEntries(uri.searchParams), { secret: totp.secret, issuer: 'Café & Co' });

  const login = await enter(totp, totpCode(totp.secret).replace(/^.../, '$& '), { session_duration_minutes: 5 });
  assert.equal(login.totp_id, totp.totp_id);
  assert.deepEqual(login.user.totps, [{ totp_id: totp.totp_id, verified: true }]);
  const [factor] = login.session.authentication_factors;
  assert.deepEqual(
    [factor.type, factor.delivery_method, factor.authenticator_app_factor],
    ['totp', 'authenticator_app', { totp_id: totp.totp_id }],
  );
});

test('a new enrolment replaces an unfinished one, but a finished one must be deleted', async () => {
  const first = await totps().create({ user_id: await newUser() });
  const second = await enrolled(first.user_id);
  await refused(enter(first, totpCode(first.secret, 1)), 401, 'unable_to_authenticate_totp');
  await refused(totps().create({ user_id: first.user_id }), 400, 'active_totp_exists');

  const { user } = await server.client.users.deleteTOTP({ totp_id: second.totp_id });
  assert.deepEqual(user.totps, []);
  await refused(enter(second, totpCode(second.secret, 1)), 404, 'totps_not_found_for_user');
  await refused(recover(second, second.recovery_codes[0]), 404, 'totps_not_found_for_user');
  await enrolled(first.user_id);
});

test('an enrolment lasts expiration_minutes, and its recovery codes do not finish it', async () => {
  const user_id = await newUser();
  for (const expiration_minutes of [4, 1441])
    await refused(totps().create({ user_id, expiration_minutes }), 400, 'bad_request', /from 5 to 1440/);
  const totp = await totps().create({ user_id, expiration_minutes: 7 });
  const [{ life }] = await server.sql(`SELECT expires_at - created_at AS life FROM factors WHERE id = '${totp.totp_id}'`);
  assert.equal(Math.round(life / 60_000), 7);
  await refused(recover(totp, totp.recovery_codes[0]), 404, 'totps_not_found_for_user', /finished the enrolment/);

  await server.sql(`UPDATE factors SET expires_at = ${Date.now() - 1000} WHERE id = '${totp.totp_id}'`);
  await refused(enter(totp, totpCode(totp.secret)), 400, 'expired_totp');
  assert.deepEqual((await totps().recoveryCodes({ user_id })).totps, []);
  await enrolled(user_id);
});

test('a code or a recovery code joins the session of its own user only', async () => {
  const { user_id, session_token, session } = await signUp(server);
  const totp = await enrolled(user_id);
  const other = await enrolled();
  const code = totpCode(other.secret, 1);
  await refused(enter(other, code, { session_token }), 400, 'user_id_mismatch');
  await enter(other, code); // The refusal did not spend it.

  await enter(totp, totpCode(totp.secret, 1), { session_token });
  const joined = await recover(totp, totp.recovery_codes[0], { session_token });
  assert.equal(joined.session.session_id, session.session_id);
  assert.deepEqual(
    joined.session.authentication_factors.map((factor) => factor.type),
    ['password', 'totp', 'recovery_codes'],
  );
});

test('each recovery code works once, however it is typed', async () => {
  const totp = await enrolled();
  const [first, ...rest] = totp.recovery_codes;
  assert.equal((await recover(totp, ` ${first.toUpperCase().replaceAll('-', '')} `)).totp_id, totp.totp_id);
  await refused(recover(totp, first), 401, 'unable_to_authenticate_recovery_code');
  assert.deepEqual((await totps().recoveryCodes({ user_id: totp.user_id })).totps, [
    { totp_id: totp.totp_id, verified: true, recovery_codes: rest },
  ]);
  for (const code of rest) await recover(totp, code);
  assert.deepEqual((await totps().recoveryCodes({ user_id: totp.user_id })).totps[0].recovery_codes, []);
});

test('of twenty parallel uses of a code, or of a recovery code, one succeeds', async () => {
  const totp = await totps().create({ user_id: await newUser() });
  const race = async (path, fields) => {
    const replies = await inParallel(20, () => server.api('POST', path, { user_id: totp.user_id, ...fields }));
    assert.equal(replies.filter(({ status }) => status === 200).length, 1);
    return new Set(replies.map(({ body }) => body.error_type).filter(Boolean));
  };
  const replays = await race('/v1/totps/authenticate', { totp_code: totpCode(totp.secret) });
  assert.deepEqual(replays, new Set(['totp_code_already_authenticated']));
  assert.equal(await isLocked(totp), false);
  await race('/v1/totps/recover', { recovery_code: totp.recovery_codes[0] });
});

test('wrong codes of both kinds lock the user, though the password is entered between them', async () => {
  const { user } = await signUp(server);
  const totp = await enrolled(user.user_id);
  for (let i = 0; i < ATTEMPTS; i++) {
    await server.client.passwords.authenticate({ email: user.emails[0].email, password: PASSWORD });
    if (i % 2) await refused(enter(totp, wrongCode(totp)), 401, 'unable_to_authenticate_totp');
    else await refused(recover(totp, 'aaaa-bbbb-cccc'), 401, 'unable_to_authenticate_recovery_code');
  }
  await refused(enter(totp, totpCode(totp.secret, 1)), 429, 'user_lock_limit_reached');
  await refused(recover(totp, totp.recovery_codes[0]), 429, 'user_lock_limit_reached');
});

test('a right code forgives wrong codes, but not wrong passwords', async () => {
  const { user } = await signUp(server);
  const totp = await enrolled(user.user_id);
  const codes = [...totp.recovery_codes];
  for (let i = 0; i < ATTEMPTS; i++) {
    await refused(enter(totp, wrongCode(totp)), 401, 'unable_to_authenticate_totp');
    await recover(totp, codes.pop());
  }
  for (let i = 0; i < ATTEMPTS; i++) {
    await recover(totp, codes.pop());
    const guess = server.client.passwords.authenticate({ email: user.emails[0].email, password: `guess ${i}` });
    await refused(guess, 401, 'unauthorized_credentials');
  }
  assert.equal(await isLocked(totp), true);
});

test('a malformed code is named as such', async () => {
  const totp = await enrolled();
  for (const code of ['12345', '12345678', '12345a', '１２３４５６']) await refused(enter(totp, code), 400, 'invalid_totp_code');
  await refused(enter(totp, 123456), 400, 'bad_request', /totp_code must be a string/);
  await refused(enter(totp, totp.recovery_codes[0]), 400, 'recovery_code_used_as_totp_code');
  await refused(recover(totp, '123456'), 400, 'totp_code_used_as_recovery_code');
  await refused(recover(totp, '---'), 400, 'invalid_recovery_code');
  await refused(enter({ user_id: 'nobody' }, '123456'), 404, 'user_not_found');
  await refused(totps().create({}), 400, 'invalid_user_id');
  assert.equal(await isLocked(totp), false);
});

test('neither the database nor the log holds the key or a recovery code', async () => {
  const totp = await enrolled();
  const dump = await server.dump();
  assert.ok(dump.includes(totp.totp_id));
  for (const secret of [totp.secret, ...totp.recovery_codes]) assert.ok(!(dump + server.log).includes(secret));
});

test('a password reset ends an enrolment that is not finished, and keeps one that is', async () => {
  const { passwords, users } = server.client;
  const password = 'violet-Anchor-meadow-27q';
  for (const reset of [
    (email) => passwords.existingPassword.reset({ email, existing_password: PASSWORD, new_password: password }),
    (_, session_token) => passwords.sessions.reset({ password, session_token }),
  ]) {
    for (const finished of [false, true]) {
      const email = newEmail();
      const { user_id, session_token } = await signUp(server, { email });
      await (finished ? enrolled(user_id) : totps().create({ user_id }));
      await reset(email, session_token);
      assert.equal((await users.get({ user_id })).totps.length, Number(finished));
    }
  }
});
