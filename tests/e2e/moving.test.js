import assert from 'node:assert/strict';
import { randomBytes, randomUUID, scryptSync } from 'node:crypto';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import bcrypt from 'bcryptjs';
import { Authenticator, cbor } from './support/authenticator.js';
import { newEmail, newPhone, PASSWORD, refused, signUp } from './support/checks.js';
import { totpCode } from './support/oathtool.js';
import { logins, newAccount, Providers } from './support/oauth.js';
import { environment, postern, scratch, Server, startServer } from './support/server.js';
import { ethereumWallet } from './support/wallets.js';

const server = new Server();
const providers = new Providers();
before(async () => {
  await providers.start();
  Object.assign(server.settings, providers.settings('google'));
  await server.start();
});
after(async () => {
  providers.stop();
  await server.stop();
});

const domain = 'example.com';
const stytchId = (prefix) => `${prefix}-live-${randomUUID()}`;
const getUser = (user_id) => server.client.users.get({ user_id });
const logIn = (email, password, on = server) => on.client.passwords.authenticate({ email, password });
const userCount = async () => (await server.sql('SELECT COUNT(*) AS n FROM users'))[0].n;
const quoted = (value) => `"${(typeof value === 'string' ? value : JSON.stringify(value)).replaceAll('"', '""')}"`;

function saved(content) {
  const path = join(scratch(), 'users');
  writeFileSync(path, content);
  return path;
}

/** {code, stdout, stderr, refusals}, the last by line number. */
async function importing(content, { flags = [], into = server } = {}) {
  const outcome = await into.command(['import', saved(content), ...flags]);
  const refusals = [...outcome.stderr.matchAll(/^\/.*:(\d+): (.*)$/gm)].map(([, line, cause]) => [line, cause]);
  return { ...outcome, refusals: Object.fromEntries(refusals) };
}

async function imports(content, summary, options) {
  const outcome = await importing(content, options);
  assert.equal(outcome.code, 0, outcome.stderr);
  assert.match(outcome.stdout, summary);
  return outcome;
}

function assertRefusals({ code, refusals }, expected) {
  assert.equal(code, 1);
  assert.deepEqual(Object.keys(refusals), Object.keys(expected), JSON.stringify(refusals));
  for (const [line, cause] of Object.entries(expected)) assert.match(refusals[line], cause);
}

async function usePasskey(on, key, user_id) {
  const { public_key_credential_request_options } = await on.client.webauthn.authenticateStart({ user_id, domain });
  return on.client.webauthn.authenticate({ public_key_credential: key.get(public_key_credential_request_options) });
}

test('an export comes back exactly under another master key, and everyone signs in again', async (t) => {
  const source = await startServer(t, { 'metadata.trusted_max_bytes': 65536 });
  const { client } = source;
  const email = newEmail();
  const { user_id } = await signUp(source, { email, name: { first_name: 'Zoë\n"' }, roles: ['admin'], external_id: 'zoe' });
  await source.api('PUT', `/v1/users/${user_id}`, '{"private_metadata":{"z":9007199254740993,"a":[19.99,null,"\\u0000"]}}');
  // More values than one request may hold, and over the limits of the project that they move to.
  for (const key of ['a', 'b']) await client.users.update({ user_id, trusted_metadata: { [key]: Array(6000).fill(0) } });

  const totp = await client.totps.create({ user_id });
  const usedCode = totpCode(totp.secret);
  await client.totps.authenticate({ user_id, totp_code: usedCode });
  await client.totps.recover({ user_id, recovery_code: totp.recovery_codes[0] });
  const key = new Authenticator('ES256', { counts: true });
  const { public_key_credential_creation_options } = await client.webauthn.registerStart({ user_id, domain });
  await client.webauthn.register({ user_id, public_key_credential: key.create(public_key_credential_creation_options) });

  const migrated = newEmail();
  const enrolling = await client.passwords.migrate({ email: migrated, hash_type: 'bcrypt', hash: bcrypt.hashSync('old', 4) });
  await client.totps.create({ user_id: enrolling.user_id });
  const locked = await client.users.create({ phone_number: newPhone(), create_user_as_pending: true });
  await source.sql(`UPDATE users SET failures = 3, lock_expires_at = ${Date.now() + 3_600_123} WHERE id = '${locked.user_id}'`);
  const [fromStytch, account, wallet] = [stytchUser(), newAccount(), ethereumWallet()];
  fromStytch.providers[0].provider_subject = account.sub;
  Object.assign(fromStytch.crypto_wallets[0], wallet.fields);
  await imports(JSON.stringify([fromStytch]), /Imported 1 user;/, { into: source });

  const path = join(scratch(), 'users.jsonl');
  assert.match((await source.command(['export', path])).stdout, /Exported 4 users/);
  assert.equal(statSync(path).mode & 0o777, 0o600);
  const exported = readFileSync(path, 'utf8');
  assert.match((await source.command(['export', path])).stderr, /exists/);

  await imports(exported, /Imported 4 users; 0 already there, 0 refused/);
  await imports(exported, /Imported 0 users; 4 already there/);
  assert.equal((await server.command(['export', '-'])).stdout, exported);
  const columns = 'id, position, verified, self_claimed, requires_reset, counter, failures, created_at, expires_at, details';
  const factors = (on) => on.sql(`SELECT ${columns} FROM factors ORDER BY id`);
  assert.deepEqual(await factors(server), await factors(source));
  const everyone = async (on) => (await on.api('POST', '/v1/users/search', {})).text.split('"results_metadata"')[0];
  assert.match(await everyone(server), /9007199254740993/);
  assert.equal(await everyone(server), await everyone(source));
  assert.ok(!(await server.dump()).includes(totp.secret));

  assert.equal((await logIn(email, PASSWORD)).user_id, user_id);
  await logIn(migrated, 'old');
  await usePasskey(server, key, user_id);
  assert.equal((await logins(server, providers).logIn('google', account)).user_id, fromStytch.user_id);
  const { totps, cryptoWallets } = server.client;
  const signature = wallet.sign((await cryptoWallets.authenticateStart(wallet.fields)).challenge);
  assert.equal((await cryptoWallets.authenticate({ ...wallet.fields, signature })).user_id, fromStytch.user_id);
  await refused(totps.authenticate({ user_id, totp_code: usedCode }), 401, 'totp_code_already_authenticated');
  await totps.authenticate({ user_id, totp_code: totpCode(totp.secret, 1) });
  await refused(totps.recover({ user_id, recovery_code: totp.recovery_codes[0] }), 401, 'unable_to_authenticate_recovery_code');
  await totps.recover({ user_id, recovery_code: totp.recovery_codes[1] });

  const [first] = exported.split('\n');
  const edits = [
    first.slice(0, 200),
    first.replace('"postern_export":1', '"postern_export":2'),
    first.replace('m=19456', 'm=99999999'),
    first.replace(totp.secret, '1'),
    first.replace('public_key', 'lost_key'),
    ...['email', 'totp'].map((kind) => first.replace(new RegExp(`(?<="kind":"${kind}".*)"expires_at":0`), '"expires_at":1')),
    first,
  ];
  const outcome = await importing(edits.join('\n'));
  assertRefusals(outcome, { 1: /not valid JSON/, 2: /newer Postern/, 3: /a password factor/, 4: /a totp/, 5: /a webauthn/, 6: /expires_at must be 0/, 7: /expires_at must be 0/ });
  assert.match(outcome.stdout, /1 already there/);
});

function stytchUser() {
  return {
    user_id: stytchId('user'),
    status: 'active',
    created_at: '2021-12-29T12:33:09Z',
    name: { first_name: 'José', middle_name: '', last_name: 'O\'Neil, "Jr" }]' },
    emails: [true, false].map((verified) => ({ email_id: stytchId('email'), email: newEmail(), verified })),
    phone_numbers: [{ phone_id: stytchId('phone-number'), phone_number: newPhone(), verified: true }],
    trusted_metadata: { plan: 'pro', seats: 3, note: null },
    untrusted_metadata: { bio: 'one\ntwo\\' },
    providers: [
      {
        oauth_user_registration_id: stytchId('oauth-user'),
        provider_type: 'Google',
        provider_subject: randomUUID(),
        profile_picture_url: '',
        locale: 'en',
      },
    ],
    webauthn_registrations: [],
    biometric_registrations: [],
    totps: [],
    crypto_wallets: [
      {
        crypto_wallet_id: stytchId('crypto-wallet'),
        crypto_wallet_address: `0x${randomBytes(20).toString('hex')}`,
        crypto_wallet_type: 'ethereum',
        verified: true,
      },
    ],
    password: { password_id: stytchId('password'), requires_reset: false },
  };
}

test("Stytch's users.json and users.csv keep every id, and say what they cannot bring", async () => {
  const json = { ...stytchUser(), external_id: 'from|stytch', roles: ['editor'] };
  const totps = [{ totp_id: stytchId('totp'), verified: true }];
  await imports(JSON.stringify([{ ...json, totps }], null, 2), /without a hash: 1\.[^]*left out: 1\./);

  const csv = [stytchUser(), { ...stytchUser(), status: 'pending', password: null }];
  const page = (user) => [Object.keys(user).map(quoted), Object.values(user).map((value) => (value ? quoted(value) : ''))];
  await imports(csv.flatMap(page).join('\n'), /Imported 2 users/);
  for (const user of [json, ...csv]) {
    const stored = await getUser(user.user_id);
    assert.deepEqual(stored, { ...stored, ...user });
  }
});

test("Stytch's hashes join their users, and a password that needed a reset still does", async () => {
  const users = [stytchUser(), stytchUser(), stytchUser()];
  const [email, flagged, left] = users.map((user) => user.emails[0].email);
  users[1].password.requires_reset = true;
  const salt = 'BbV-sGQqUIX1NwE6uqtSITv4fa1iMw==';
  const hash = `${scryptSync('old', salt, 32, { N: 32768, r: 8, p: 1, maxmem: 1 << 26 }).toString('base64url')}=`;
  const hashes = users.slice(0, 2).map(({ user_id }) => `${user_id},${hash},${salt},scrypt\n`).join('');
  assertRefusals(await importing(hashes), { 1: /Import the users first/, 2: /Import the users first/ });

  await imports(JSON.stringify(users), /Imported 3 users/);
  await imports(hashes, /would import 0 users and 2 passwords/, { flags: ['--dry-run'] });
  await refused(logIn(email, 'old'), 400, 'no_user_password');
  await imports(hashes, /Imported 0 users and 2 passwords/);
  await logIn(email, 'old');
  await refused(logIn(flagged, 'old'), 400, 'reset_password');
  await imports(`id,hash,salt,hash_method\n${hashes}`, /Imported 0 users; 2 already there/);
  assertRefusals(await importing(hashes.replaceAll(salt, 'other')), { 2: /another password hash/ });

  await server.client.passwords.migrate({ email: left, hash_type: 'bcrypt', hash: bcrypt.hashSync('late', 4) });
  await logIn(left, 'late');
});

test("Hanko's users sign in with their passwords, authenticator apps and passkeys", async () => {
  const [uuid, primary, other, firebase] = [randomUUID(), newEmail(), newEmail(), newEmail()];
  const key = new Authenticator();
  key.userHandle = Buffer.from(uuid.replaceAll('-', ''), 'hex');
  const secret = 'GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ';
  // The example of Firebase's own scrypt tool.
  const fbscrypt =
    '$fbscrypt$v=1,n=14,r=8,p=1,ss=Bw==,sk=jxspr8Ki0RYycVU8zykbdLGjFQ3McFUH0uiiTvC8pVMXAn210wjLNmdZJzxUECKbm0QsEmYUSDzZvpjeJ9WmXA==' +
    '$42xEC+ixf3L2lw==$lSrfV15cpx95/sZS2W9c9Kp6i/LVgQNDNC/qzrCnh1SAyZvqmZqAjTdn3aoItz+VHjoZilo78198JAdRuid5lQ==';
  const users = [
    {
      user_id: uuid,
      username: 'hanna',
      emails: [{ address: other }, { address: primary.toUpperCase(), is_primary: true, is_verified: true }],
      password: { password: bcrypt.hashSync('old', 4).replace('$2b$', '$2a$') },
      otp_secret: { secret },
      webauthn_credentials: [
        { id: key.id.toString('base64url'), public_key: cbor(key.key).toString('base64url'), attestation_type: 'none' },
      ],
      created_at: '2023-05-06T09:08:07.123456+02:00',
    },
    { user_id: '', emails: [{ address: firebase, is_primary: true }], password: { password: fbscrypt } },
  ];
  await imports(JSON.stringify(users), /Imported 2 users/);
  await imports(JSON.stringify(users), /2 already there/);

  const user = await getUser(uuid);
  assert.deepEqual(
    [user.user_id, user.created_at, user.trusted_metadata, user.emails.map(({ email, verified }) => [email, verified])],
    [`user-test-${uuid}`, '2023-05-06T07:08:07Z', { username: 'hanna' }, [[primary, true], [other, false]]],
  );
  await logIn(primary, 'old');
  await logIn(firebase, 'user1password');
  await server.client.totps.authenticate({ user_id: uuid, totp_code: totpCode(secret) });
  assert.equal((await usePasskey(server, key, uuid)).user_id, user.user_id);
  assert.deepEqual(await server.sql(`SELECT id FROM factors WHERE user_id = '${user.user_id}' AND self_claimed = 1`), []);
});

test('a table gives the same user however it was saved', async () => {
  const [email, phone] = [newEmail(), newPhone()];
  const rows = [
    ['E-mail', 'ID', 'First Name', 'surname', 'Phone', 'emailVerified', 'roles', 'Created At', 'trusted_metadata', 'Notes'],
    [email, 'crm-7', 'Zoë 🙂', 'Two\nlines, "too"', phone, 'TRUE', 'a; b', '2024-02-29', '{"n":1}', 'ignored'],
  ];
  const table = (delimiter = ',') => `${rows.map((row) => row.map(quoted).join(delimiter)).join('\n')}\n`;
  const { stderr } = await imports(table(), /Imported 1 user;/);
  assert.match(stderr, /not read: "Notes"/);
  const user = await getUser('crm-7');
  assert.deepEqual(
    [user.emails[0].email, user.emails[0].verified, user.phone_numbers[0].phone_number, user.roles, user.created_at],
    [email, true, phone, ['a', 'b'], '2024-02-29T00:00:00Z'],
  );
  assert.deepEqual(user.name, { first_name: 'Zoë 🙂', middle_name: '', last_name: 'Two\nlines, "too"' });

  // A row with no user id is "already there" only if its details are the same.
  const utf16 = Buffer.from(`\ufeff${table('\t').replaceAll('\n', '\r\n')}`, 'utf16le');
  for (const variant of [
    `\ufeff${table().replaceAll('\n', '\r\n')}`,
    table().replaceAll('\n', '\r').trimEnd(),
    utf16,
    table().replace('2024-02-29', '2024/02/29 01:00:00+0100'),
    Buffer.from(utf16).swap16(),
    `sep=;\n${table(';')};;;\n\n`,
    `Our users,,\n\n${table(' , ').replace(email, ` ${email.toUpperCase()}\u00a0`)}`,
  ])
    await imports(variant, /Imported 0 users; 1 already there/);
  assertRefusals(await importing(Buffer.from(table(), 'latin1')), { 2: /Save the file as CSV UTF-8/ });
  assertRefusals(await importing(table().replace('Zoë', 'Zoe')), { 2: /with other details/ });
});

test('each refused row is named, the others are stored, and a dry run foresees it all', async () => {
  const [first, second, id] = [newEmail(), newEmail(), stytchId('user')];
  const table = [
    'email,user_id,phone,created_at,untrusted_metadata,password_hash',
    `${first},${id}`,
    'not an address',
    `${second},,12025550100`,
    `${second},,,01/02/2024`,
    `${second},,,,"{""a"":""${'x'.repeat(5000)}""}"`,
    `${second},,,,,$2b$31$${'a'.repeat(53)}`,
    `${second},${id}`,
    `${first},${stytchId('user')}`,
    `${second},,,,,,surplus`,
    ',,,2024-01-01',
    `${second},,,,,${bcrypt.hashSync('old', 4)}`,
  ].join('\n');
  const count = await userCount();
  const temporary = scratch();
  const env = { ...environment(server.settings), TMPDIR: temporary };
  const dry = await server.command(['import', '--dry-run', saved(table)], { env });
  assert.match(dry.stdout, /would import 2 users; 0 already there, 9 refused/);
  assert.deepEqual([dry.code, await userCount(), readdirSync(temporary)], [1, count, []]);

  const real = await importing(table);
  assertRefusals(real, {
    3: /email is "not an address"/,
    4: /E\.164/,
    5: /created_at is "01\/02\/2024"/,
    6: /untrusted_metadata would be 5008 bytes/,
    7: /cost/,
    8: /other addresses/,
    9: new RegExp(`${first} belongs to another user`),
    10: /more cells/,
    11: /no email address/,
  });
  for (const [line, cause] of Object.entries(real.refusals)) assert.ok(dry.stderr.includes(`:${line}: ${cause}\n`));
  assert.equal(await userCount(), count + 2);
  await logIn(second, 'old');
});

test('a file that cannot be read says why, and keeps the rows before the break', async () => {
  for (const [content, cause, stored = 0] of [
    ['name,age\nAda,36\n', /with one called email/],
    ['email,E-Mail\n', /columns 1 and 2 are both email/],
    ['// Users\n[{\n"emails": [\n', /JSON must start with/],
    ['PK\x03\x04', /workbook/],
    [`email\n${newEmail()}\n"${newEmail()}\n`, /:3: a quotation mark/, 1],
    [`[{"email":"${newEmail()}"},\n{"email":`, /:2: the file ends before its array/, 1],
    [`email\n${'x'.repeat(1 << 21)}`, /:2: this line is over the limit/],
    [Buffer.from(`\ufeffemail\n${newEmail()}\n\ud800x`, 'utf16le'), /:3: the file starts like UTF-16LE/, 1],
  ]) {
    const { code, stdout, stderr } = await importing(content);
    assert.deepEqual([code, Number(stdout.match(/Imported (\d+)/)?.[1] ?? 0)], [1, stored]);
    assert.match(stderr, cause);
  }
  assert.match((await imports('', /Imported 0 users/)).stderr, /is empty/);
  assert.match((await server.command(['import', join(scratch(), 'absent')])).stderr, /No such file/);
  assert.match((await postern(['import', saved('email')], { 'server.data_dir': scratch(), 'database.url': '' })).stderr, /no project/);
});

test('a quotation mark that is left open does not swallow the rows after it', async () => {
  const before = await userCount();
  const { code, stderr } = await importing(`email,first_name\n${newEmail()},"Bob\n${newEmail()},Carol\n${newEmail()},"Dan"\n`);
  assert.equal(code, 1);
  assert.match(stderr, /:2: a quotation mark in this row is never closed/);
  assert.equal(await userCount(), before);
});

test('what an import does not apply is said', async () => {
  const user = { user_id: stytchId('user'), email: newEmail() };
  const line = (fields) => `${JSON.stringify(fields)}\n`;
  assert.doesNotMatch((await importing(line(user) + line(user))).stdout, /not applied/);
  assert.match((await importing(line({ ...user, trusted_metadata: { a: 1 } }))).stdout, /other details.*not applied: 1/);
  for (const name of ['public_metadata', 'metadata'])
    assertRefusals(await importing(line({ email: newEmail(), trusted_metadata: { a: 1 }, [name]: { b: 2 } })), { 1: new RegExp(`^${name} is not read`) });
});

test('a long file shows progress, crosses batches whole, and is one line of the audit log', async () => {
  const events = async () => (await server.sql('SELECT COUNT(*) AS n FROM audit_events'))[0].n;
  const [count, logged] = [await userCount(), await events()];
  // Mostly refusals, which cost no writes. Characters of four bytes get cut by the reads.
  const rows = Array.from({ length: 10_001 }, (_, i) => `${i % 16 ? '' : newEmail()},🙂🙂\r\n`);
  const { stdout, stderr, refusals } = await importing(Buffer.from(`\ufeffemail,name\r\n${rows.join('')}`, 'utf16le'));
  assert.match(stdout, /Imported 626 users; 0 already there, 9375 refused/);
  assert.match(stderr, /^10000 rows done, \d+% of the file$/m);
  assert.deepEqual([10_001 in refusals, 10_002 in refusals], [true, false]);
  assert.equal(await events(), logged + 1);

  const lines = (await server.command(['export', '-'])).stdout.trimEnd().split('\n');
  assert.equal(new Set(lines).size, count + 626);
  assert.equal(lines.filter((line) => JSON.parse(line).name.first_name === '🙂🙂').length, 626);
});
