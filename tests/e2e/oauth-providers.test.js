// What providers send: each built-in one's shape, ID tokens, outages. And their settings.
import assert from 'node:assert/strict';
import { createHmac, sign } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { eventually, inParallel, refused } from './support/checks.js';
import { BUILT_IN, CLIENT_SECRET, logins, newAccount, newKey, PICTURE, Providers, TENANT } from './support/oauth.js';
import { NO_MESSAGES } from './support/outbox.js';
import { postern, scratch, Server, startServer } from './support/server.js';

const providers = new Providers();
const server = new Server({}, { alone: true });
const { visit, start, begin, finish, callback, token, redeem, logIn } = logins(server, providers);
before(async () => {
  await providers.start();
  Object.assign(server.settings, providers.settings(...BUILT_IN, 'my_idp', 'undiscovered', 'hanging', 'slow'), {
    'oauth.hanging.timeout_seconds': 60,
    'oauth.slow.timeout_seconds': 1,
  });
  await server.start();
});
after(async () => {
  providers.stop();
  await server.stop();
});

const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
const json = (change) => (response, reply) => response.end(JSON.stringify({ ...reply, ...change }));
const logged = (pattern) => eventually(() => pattern.test(server.log), String(pattern));
const OPENID = 'openid email profile';

// The factor's field is the one in Stytch's OpenAPI file.
for (const [name, label, field, asked, expected] of [
  ['amazon', 'Amazon', 'amazon', 'profile', { vouches: false, picture: '' }],
  ['apple', 'Apple', 'apple', 'name email', { picture: '' }],
  ['bitbucket', 'Bitbucket', 'bitbucket', 'account email', { granted: ['email', 'account'] }],
  ['coinbase', 'Coinbase', 'coinbase', 'wallet:user:read,wallet:user:email', { vouches: false }],
  ['discord', 'Discord', 'discord', 'identify email', { granted: ['email', 'identify'] }],
  ['facebook', 'Facebook', 'facebook', 'public_profile,email', { vouches: false }],
  ['github', 'GitHub', 'github', 'user:email', { granted: ['repo', 'user:email'] }],
  ['gitlab', 'GitLab', 'git_lab', OPENID, {}],
  ['google', 'Google', 'google', OPENID, {}],
  ['linkedin', 'LinkedIn', 'linked_in', OPENID, { granted: ['email', 'openid', 'profile'] }],
  ['microsoft', 'Microsoft', 'microsoft', OPENID, { picture: '' }],
  ['slack', 'Slack', 'slack', OPENID, {}],
  ['twitch', 'Twitch', 'twitch', 'openid user:read:email', { name: ['', ''] }],
]) {
  test(`${label}: a login, an address that it has not checked, and a code that it refuses`, async () => {
    const account = newAccount();
    const answer = await begin(name, account);
    assert.equal(answer.asked.scope, asked);
    const { user, user_session, provider_type, provider_values } = await redeem((await finish(answer)).query.token);

    const avatar = name === 'discord' ? `https://cdn.discordapp.com/avatars/${account.sub}/8342.png` : PICTURE;
    assert.deepEqual([provider_type, user.providers[0].profile_picture_url], [label, expected.picture ?? avatar]);
    assert.deepEqual([user.name.first_name, user.name.last_name], expected.name ?? ['Ada', 'Lovelace']);
    assert.deepEqual(user.emails.map((item) => [item.email, item.verified]), expected.vouches === false ? [] : [[account.email, true]]);
    assert.equal(user_session.authentication_factors[0].delivery_method, `oauth_${name}`);
    assert.equal(user_session.authentication_factors[0][`${field}_oauth_factor`].provider_subject, account.sub);
    assert.equal(provider_values.access_token, `access-${answer.fields.code}`);
    assert.equal(provider_values.refresh_token, name === 'github' ? '' : `refresh-${answer.fields.code}`);
    assert.deepEqual(provider_values.scopes, expected.granted ?? asked.split(/[ ,]/));

    const unchecked = await logIn(name, newAccount({ email: account.email, verified: false }));
    assert.notEqual(unchecked.user_id, user.user_id);
    assert.deepEqual(unchecked.user.emails, []);

    const again = await begin(name);
    await refused(finish({ ...again, fields: { ...again.fields, code: 'wrong' } }), 400, 'oauth_auth_code_error', /invalid_grant/);
  });
}

const now = () => Math.floor(Date.now() / 1000);
const stranger = newKey('ES256');

/** Gives the token a new header, and the signature that `signer` makes. */
const resigned = (header, signer) => (jwt) => {
  const body = `${encode(header)}.${jwt.split('.')[1]}`;
  return `${body}.${signer(body).toString('base64url')}`;
};
const byProvider = (body) => sign('sha256', Buffer.from(body), providers.key.privateKey);
const byHmac = (key) => (body) => createHmac('sha256', key).update(body).digest();
const publicPem = providers.key.publicKey.export({ type: 'spki', format: 'pem' });
const withOtherSubject = (jwt) => {
  const [header, claims, signature] = jwt.split('.');
  return [header, encode({ ...JSON.parse(Buffer.from(claims, 'base64url')), sub: 'admin' }), signature].join('.');
};

const FLAWS = [
  ['it is no JWT', { tamper: () => 'a.b' }, /not a signed JWT/],
  ['it has a critical header', { tamper: resigned({ alg: 'RS256', crit: ['x'], x: 1 }, byProvider) }, /not a signed JWT/],
  ['its algorithm is none', { tamper: resigned({ alg: 'none' }, () => Buffer.alloc(0)) }, /algorithm/],
  ['it is an HMAC under the public key', { tamper: resigned({ alg: 'HS256' }, byHmac(publicPem)) }, /algorithm/],
  ['it is an HMAC under the client secret', { tamper: resigned({ alg: 'HS256' }, byHmac(CLIENT_SECRET)) }, /algorithm/],
  ['its claims were changed', { tamper: withOtherSubject }, /published keys/],
  ['it brings its own key', { key: stranger, header: { jwk: stranger.jwk } }, /published keys/],
  ['it names an unknown key', { header: { kid: 'other' } }, /published keys/],
  ['its issuer is another', { claims: { iss: 'https://accounts.google.com.evil.example' } }, /another issuer/],
  ['it has no issuer', { claims: { iss: undefined } }, /another issuer/],
  ['its audience is another', { claims: { aud: 'other' } }, /another client/],
  ['it has a second audience and no azp', { claims: { aud: ['google-client', 'other'] } }, /another client/],
  ['its azp is another', { claims: { azp: 'other' } }, /another client/],
  ['only its azp is right', { claims: { aud: ['other'], azp: 'google-client' } }, /another client/],
  ['it has expired', { claims: { exp: now() - 61 } }, /expired/],
  ['it never expires', { claims: { exp: undefined } }, /lacks exp/],
  ['its expiry is out of range', { claims: { exp: 1e300 } }, /lacks exp/],
  ['it has no iat', { claims: { iat: undefined } }, /lacks exp or iat/],
  ['it was issued in the future', { claims: { iat: now() + 3000 } }, /not valid yet/],
  ['its nbf is to come', { claims: { nbf: now() + 3000 } }, /not valid yet/],
  ['it has no subject', { claims: { sub: '' } }, /no subject/],
];

const submit = (fields) =>
  visit('POST', '/v1/public/oauth/google/onetap/submit', { public_token: server.publicToken, ...fields });
const oneTap = async (account) => submit({ id_token: await providers.idToken('google', account) });

for (const [flaw, fields, message] of FLAWS) {
  test(`an ID token is refused, at the callback and by One Tap, if ${flaw}`, async () => {
    await refused(callback('google', newAccount(fields)), 400, 'oauth_invalid_id_token', message);
    await refused(oneTap(newAccount(fields)), 400, 'oauth_invalid_id_token', message);
  });
}

test('the callback needs an ID token, with the nonce of this login', async (t) => {
  for (const nonce of [undefined, (await start('google')).query.nonce]) {
    await refused(callback('google', newAccount({ claims: { nonce } })), 400, 'oauth_invalid_id_token', /nonce/);
  }
  providers.override(t, '/google/token', json({ id_token: undefined }));
  await refused(callback('google'), 400, 'oauth_invalid_id_token', /missing/);
});

test('what the standard allows in an ID token is accepted', async () => {
  for (const fields of [
    { claims: { iss: 'accounts.google.com' } },
    { claims: { aud: ['google-client'] } },
    { claims: { aud: ['other', 'google-client'], azp: 'google-client' } },
    { claims: { iat: now() + 30, nbf: now() + 30, exp: now() + 3600.5 } },
    { tamper: resigned({ alg: 'RS256' }, byProvider) },
  ]) {
    await token('google', newAccount(fields));
  }
});

test('keys are cached, and fetched again when the provider has a new one, of any algorithm', async () => {
  await token('my_idp');
  await token('my_idp');
  assert.deepEqual([providers.calls('/my_idp/jwks'), providers.calls('/my_idp/.well-known/openid-configuration')], [1, 1]);

  for (const alg of ['RS384', 'RS512', 'PS256', 'PS384', 'PS512']) {
    await token('my_idp', newAccount({ key: { ...providers.key, alg } }));
  }
  for (const key of ['ES256', 'ES384', 'ES512', 'EdDSA'].map((alg) => newKey(alg))) {
    providers.keys.push(key.jwk);
    await token('my_idp', newAccount({ key }));
    await refused(callback('my_idp', newAccount({ key, tamper: withOtherSubject })), 400, 'oauth_invalid_id_token');
  }
});

test('a published key is not used against its own terms, or if it is weak', async () => {
  for (const terms of [{ use: 'enc' }, { alg: 'PS256' }]) {
    const kid = JSON.stringify(terms);
    providers.keys.push({ ...providers.key.jwk, kid, ...terms });
    await refused(callback('my_idp', newAccount({ header: { kid } })), 400, 'oauth_invalid_id_token', /published keys/);
  }
  const weak = newKey('RS256', { modulusLength: 1024 });
  const tamper = resigned({ alg: 'RS256', kid: weak.kid }, (body) => sign('sha256', Buffer.from(body), weak.privateKey));
  providers.keys.push(weak.jwk);
  await refused(callback('my_idp', newAccount({ tamper })), 400, 'oauth_invalid_id_token', /published keys/);
});

test('a Microsoft token’s issuer must be that of its tenant, and one that its key may sign for', async () => {
  const issuer = (tenant) => `https://login.microsoftonline.com/${tenant}/v2.0`;
  const consumers = '9188040d-6c67-4c5b-b112-36a304b66dad';
  providers.keys.push({ ...providers.key.jwk, kid: 'any', issuer: issuer('{tenantid}') });
  providers.keys.push({ ...providers.key.jwk, kid: 'consumers', issuer: issuer(consumers) });

  await token('microsoft', newAccount({ header: { kid: 'any' } }));
  await token('microsoft', newAccount({ header: { kid: 'consumers' }, claims: { tid: consumers, iss: issuer(consumers) } }));
  for (const fields of [
    { claims: { tid: consumers, iss: issuer(TENANT) } },
    { claims: { tid: '{tenantid}', iss: issuer('{tenantid}') } },
    { header: { kid: 'consumers' } },
  ]) {
    await refused(callback('microsoft', newAccount(fields)), 400, 'oauth_invalid_id_token', /another issuer/);
  }
  const claimed = await logIn('microsoft', newAccount({ verified: false, claims: { email_verified: true } }));
  assert.deepEqual(claimed.user.emails, []);
});

test('userinfo must be about the ID token’s subject, and cannot lend its flag to another address', async (t) => {
  const account = newAccount({ claims: { email: 'victim@example.com', email_verified: undefined } });
  assert.equal((await logIn('gitlab', account)).user.emails[0].email, account.email);
  providers.override(t, '/gitlab/userinfo', json({ sub: 'another' }));
  await refused(callback('gitlab'), 400, 'oauth_invalid_id_token', /another account/);
});

test('an odd profile still signs in, and a missing id does not', async (t) => {
  const claims = { given_name: 'x'.repeat(2000), family_name: 7, name: 'a\u0000b', picture: 'javascript:alert(1)', email: 'no' };
  const { user } = await logIn('google', newAccount({ claims }));
  assert.deepEqual([user.name.first_name, user.providers[0].profile_picture_url, user.emails], ['', '', []]);

  providers.override(t, '/github/userinfo/emails', (response) => response.writeHead(403).end('{}'));
  assert.deepEqual((await logIn('github')).user.emails, []);
  for (const [status, body] of [[200, '<html>'], [403, '{"message":"API rate limit exceeded"}']]) {
    providers.override(t, '/github/userinfo/emails', (response) => response.writeHead(status).end(body));
    await refused(callback('github'), 502, 'oauth_provider_unavailable');
  }
  for (const id of [null, '', 1.5, 'x'.repeat(256)]) {
    providers.override(t, '/github/userinfo', json({ id }));
    await refused(callback('github'), 502, 'oauth_provider_unavailable');
  }
});

test('One Tap signs in once with each token, and not with one from another login', async () => {
  const account = newAccount({ claims: { nonce: 'not_provided' } });
  const id_token = await providers.idToken('google', account);
  await refused(submit({ id_token, public_token: 'other' }), 400, 'invalid_public_token_id');
  await refused(submit({ id_token, signup_redirect_url: 'https://evil.example/' }), 400, 'no_match_for_provided_oauth_url');

  const replies = await inParallel(20, () => submit({ id_token }));
  const [winner, ...others] = replies.sort((a, b) => a.status - b.status);
  for (const reply of others) await refused(reply, 400, 'oauth_id_token_used');
  const tappedToken = new URL(winner.body.redirect_url).searchParams.get('token');
  await refused(redeem(tappedToken, { code_verifier: 'x'.repeat(43) }), 400, 'pkce_did_not_expect_code_verifier');
  const tapped = await redeem(tappedToken);
  assert.deepEqual([tapped.user.emails[0].email, tapped.provider_values.id_token], [account.email, id_token]);

  const redirected = await logIn('google', { ...account, claims: {} });
  assert.equal(redirected.oauth_user_registration_id, tapped.oauth_user_registration_id);
  await refused(submit({ id_token: redirected.provider_values.id_token }), 400, 'oauth_invalid_id_token', /another login/);
});

test('One Tap tokens with unknown keys do not each cost a call to Google', async () => {
  const earlier = providers.calls('/google/jwks');
  for (let i = 0; i < 5; i++) await refused(oneTap(newAccount({ key: stranger })), 400, 'oauth_invalid_id_token');
  assert.ok(providers.calls('/google/jwks') - earlier <= 1);
});

test('each way in which a provider fails is a 502, with the cause in the log', async (t) => {
  for (const [answer, cause] of [
    [(response) => response.writeHead(503).end('{}'), /token endpoint answered 503/],
    [(response) => response.end('<html>'), /answered 200, and not in JSON/],
    [(response) => response.writeHead(302, { location: `${providers.url}/elsewhere` }).end(), /answered 302/],
    [json({ padding: 'x'.repeat(300_000) }), /over the limit of 262144 bytes/],
    [(response) => response.destroy(), /oauth\.amazon: the token endpoint: cannot call/],
  ]) {
    providers.override(t, '/amazon/token', answer);
    await refused(callback('amazon'), 502, 'oauth_provider_unavailable', /^Amazon is not answering/);
    await logged(cause);
  }
  assert.equal(providers.calls('/elsewhere'), 0);
  assert.ok(!server.log.includes(CLIENT_SECRET));

  providers.override(t, '/slow/.well-known/openid-configuration', () => {});
  await refused(start('slow'), 502, 'oauth_provider_unavailable');
});

test('a discovery document that is wrong is refused, and not remembered', async (t) => {
  const path = '/undiscovered/.well-known/openid-configuration';
  for (const [change, cause] of [
    [{ issuer: 'https://evil.example' }, /discovery names the issuer/],
    [{ authorization_endpoint: 'javascript:alert(1)' }, /as authorization_endpoint/],
    [{ jwks_uri: undefined }, /as jwks_uri/],
  ]) {
    providers.override(t, path, json(change));
    await refused(start('undiscovered'), 502, 'oauth_provider_unavailable');
    await logged(cause);
  }
  providers.overrides.delete(path);
  const { provider_type, provider_subject, user_session, oauth_user_registration_id: id } = await logIn('undiscovered');
  const [{ type, delivery_method, oidc_sso_factor }] = user_session.authentication_factors;
  assert.deepEqual([provider_type, type, delivery_method], ['undiscovered', 'oauth', 'sso_oidc']);
  assert.deepEqual(oidc_sso_factor, { id, provider_id: 'undiscovered', external_id: provider_subject });
});

test('a provider that hangs holds eight threads, and the others go on', async (t) => {
  const held = [];
  await start('hanging');
  const answers = await inParallel(24, () => begin('hanging'));
  providers.override(t, '/hanging/token', (response, reply) => held.push(() => response.end(JSON.stringify(reply))));
  const ended = [];
  const all = Promise.all(answers.map(async (answer) => ended.push((await finish(answer)).status)));

  await eventually(() => ended.length === 16 && held.length === 8);
  assert.deepEqual(ended, Array(16).fill(502));
  await logIn('google');
  for (const release of held) release();
  await all;
  assert.deepEqual(ended.slice(16), Array(8).fill(302));
});

test('a provider is set up in a file, the environment overrides it, and an empty one is off', async (t) => {
  const file = join(scratch(), 'postern.ini');
  const urls = ['authorize', 'token', 'userinfo'].map((key) => `${key}_url = ${providers.url}/plain_2/${key}`);
  writeFileSync(file, ['[OAuth.Plain_2]', 'client_id = wrong', `client_secret = ${CLIENT_SECRET}`, ...urls].join('\r\n'));
  const settings = { 'oauth.plain_2.client_id': 'plain_2-client', 'oauth.slack.client_id': '' };
  const there = logins(await startServer(t, settings, { args: ['--config', file] }), providers);

  assert.equal((await there.logIn('plain_2')).user.name.first_name, 'Ada');
  assert.equal(providers.calls('/plain_2/jwks'), 0);
  await refused(there.start('slack'), 404, 'oauth_config_not_found');
});

test('a mistake in the settings is refused, with the place where it is', async () => {
  const folder = scratch();
  const live = { ...NO_MESSAGES, 'project.id': 'project-live-11111111-1111-4111-8111-111111111111' };
  const client = 'client_id = a\nclient_secret = b';
  const apple = '[oauth.apple]\nclient_id = a\nteam_id = t\nkey_id = k\nprivate_key';
  writeFileSync(join(folder, 'rsa.p8'), providers.key.privateKey.export({ type: 'pkcs8', format: 'pem' }));
  for (const [ini, message, settings] of [
    ['[oauth.google]\nclientid = a', /x\.ini:2: there is no setting oauth\.google\.clientid\. Did you mean oauth\.google\.client_id\?/],
    ['[oauth]\nclient_id = a', /Did you mean oauth\.NAME\.client_id\?/],
    ['[oauth.my-idp]\nclient_id = a', /x\.ini:2: the name in oauth\.my-idp must be a letter and then/],
    ['[oauth.a]\nclient_id = a\n[oauth.A]\nclient_id = b', /x\.ini:4: oauth\.a\.client_id is already set at .*x\.ini:2/],
    ['[oauth.a]\ntrust_email = yes', /x\.ini:2: oauth\.a\.trust_email must be verified, always or never/],
    ['', /Did you mean POSTERN_OAUTH_GOOGLE_CLIENT_SECRET\?/, { 'oauth.google.client_secrt': 'a' }],
    ['', /Did you mean POSTERN_OAUTH_NAME_CLIENT_ID\?/, { 'oauth.client_id': 'a' }],
    ['[oauth.google]\nclient_id = a', /oauth\.google\.client_secret is required/],
    [`[oauth.gogle]\n${client}`, /oauth\.gogle\.issuer is required.*nearest is google/],
    [`[oauth.github]\n${client}\nissuer = ${providers.url}`, /x\.ini:4: .*GitHub does not speak OpenID Connect/],
    [`[oauth.a]\n${client}\nissuer = ${providers.url}/.well-known/openid-configuration`, /must end before/],
    [`[oauth.microsoft]\n${client}\ntrust_email = always`, /x\.ini:4: .*only if issuer names one tenant/],
    [`${apple} = missing.p8`, /x\.ini:5: oauth\.apple\.private_key cannot be used: .*missing\.p8/],
    [`${apple} = rsa.p8`, /must be the \.p8 file/],
    [`[oauth.a]\n${client}\nissuer = http://localhost.example`, /x\.ini:4: .*https:\/\//, live],
  ]) {
    writeFileSync(join(folder, 'x.ini'), ini);
    const place = { 'database.url': '', 'server.data_dir': join(folder, 'data') };
    const { code, stderr } = await postern(['check', '--config', join(folder, 'x.ini')], { ...place, ...settings });
    assert.notEqual(code, 0);
    assert.match(stderr, message);
  }
});

test("while Google's keys cannot be fetched, One Tap does not ask at every try, and a redirect login still does", async (t) => {
  await server.restart();
  const earlier = providers.calls('/google/jwks');
  providers.override(t, '/google/jwks', (response) => response.writeHead(503).end('{}'));
  for (let i = 0; i < 3; i++) await refused(oneTap(newAccount()), 502, 'oauth_provider_unavailable');
  assert.equal(providers.calls('/google/jwks') - earlier, 1);
  providers.overrides.clear();
  assert.equal((await logIn('google')).status_code, 200);
});
