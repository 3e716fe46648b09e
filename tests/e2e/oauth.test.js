// The flow, its tokens, and whose account a login opens.
import assert from 'node:assert/strict';
import { get } from 'node:http';
import { after, before, test } from 'node:test';
import { decodeJwt, idPattern, inParallel, newEmail, PASSWORD, refused, signUp } from './support/checks.js';
import { logins, newAccount, PICTURE, Providers, s256 } from './support/oauth.js';
import { sdkApi } from './support/sdk.js';
import { Server, startServer } from './support/server.js';

const LOGIN = 'https://app.example/login';
const SIGNUP = 'https://app.example/welcome';
const VERIFIER = 'dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk';

const providers = new Providers();
const server = new Server({ 'redirects.login': `${LOGIN}, ${LOGIN}?next={}`, 'redirects.signup': SIGNUP });
const { visit, start, begin, finish, callback, token, redeem, logIn } = logins(server, providers);
before(async () => {
  await providers.start();
  Object.assign(server.settings, providers.settings('google', 'github', 'apple', 'amazon', 'facebook', 'discord'), {
    'oauth.facebook.trust_email': 'always',
    'oauth.discord.trust_email': 'never',
    'oauth.discord.scopes': 'identify, guilds',
  });
  await server.start();
});
after(async () => {
  providers.stop();
  await server.stop();
});

const expire = (kind) => server.sql(`UPDATE challenges SET expires_at = ${Date.now() - 1} WHERE kind = '${kind}'`);
const userOf = (user_id) => server.client.users.get({ user_id });
const attach = async (fields) => (await server.client.oauth.attach({ provider: 'github', ...fields })).oauth_attach_token;
const outcomes = (calls) => calls.map((call) => call.error_type ?? 'ok').sort();
const settle = (call) => call.catch((error) => error);
const oneWinner = (count, error) => outcomes([{}, ...Array(count - 1).fill({ error_type: error })]);

test('a first login goes to the sign-up URL and makes a user; the next goes to the login URL', async () => {
  const account = newAccount();
  const first = await callback('google', account);
  assert.equal(first.location, `${SIGNUP}?stytch_token_type=oauth&token=${first.query.token}`);
  assert.match(first.query.token, /^[\w-]{44}$/);
  assert.equal(first.headers.get('referrer-policy'), 'no-referrer');

  const made = await redeem(first.query.token, { session_custom_claims: { plan: 'pro' } });
  const id = made.oauth_user_registration_id;
  assert.match(id, idPattern('oauth-user'));
  assert.deepEqual([made.provider_type, made.provider_subject, made.reset_sessions], ['Google', account.sub, false]);
  assert.deepEqual(made.user.providers, [
    { oauth_user_registration_id: id, provider_type: 'Google', provider_subject: account.sub, profile_picture_url: PICTURE, locale: 'en-GB' },
  ]);
  const [factor] = made.user_session.authentication_factors;
  assert.deepEqual([factor.type, factor.delivery_method], ['oauth', 'oauth_google']);
  assert.deepEqual(factor.google_oauth_factor, { id, provider_subject: account.sub, email_id: made.user.emails[0].email_id });
  assert.equal(decodeJwt(made.session_jwt).claims.plan, 'pro');
  assert.equal(decodeJwt(made.provider_values.id_token).claims.sub, account.sub);
  assert.equal(Math.round((Date.parse(made.provider_values.expires_at) - Date.now()) / 600_000), 6);

  await server.client.users.update({ user_id: made.user_id, name: { first_name: 'Augusta' } });
  const moved = { ...account, email: newEmail(), claims: { picture: 'https://pictures.example/new.png' } };
  const second = await callback('google', moved, { login_redirect_url: `${LOGIN}?next=%2Fcart` });
  assert.equal(second.location, `${LOGIN}?next=%2Fcart&stytch_token_type=oauth&token=${second.query.token}`);
  const back = await redeem(second.query.token, { session_duration_minutes: undefined });
  assert.deepEqual([back.user_id, back.oauth_user_registration_id, back.user_session], [made.user_id, id, null]);
  assert.deepEqual([back.user.emails, back.user.name.first_name], [made.user.emails, 'Augusta']);
  assert.equal((await userOf(made.user_id)).providers[0].profile_picture_url, 'https://pictures.example/new.png');
});

test('no user changes until the token is redeemed, and the database holds no token', async () => {
  const owner = await signUp(server);
  const count = () => server.sql('SELECT COUNT(*) AS n FROM factors');
  const [factorsBefore, answer] = [await count(), await begin('google', newAccount({ email: owner.user.emails[0].email }))];
  const { query } = await finish(answer);
  await token('google');
  assert.deepEqual(await count(), factorsBefore);
  await server.client.sessions.authenticate({ session_token: owner.session_token });

  const stored = (await server.dump()) + server.log;
  for (const secret of [query.token, answer.fields.state, answer.fields.code, answer.cookie.split('=')[1]]) {
    assert.ok(!stored.includes(secret));
  }
});

test('custom scopes and provider parameters reach the provider', async () => {
  const { query } = await start('google', {
    custom_scopes: 'email https://www.googleapis.com/auth/drive.readonly',
    provider_login_hint: 'a+b@example.com&scope=all',
    provider_access_type: 'offline',
    login_redirect_url: '',
  });
  assert.equal(query.scope, 'openid email profile https://www.googleapis.com/auth/drive.readonly');
  assert.deepEqual([query.login_hint, query.access_type], ['a+b@example.com&scope=all', 'offline']);
  assert.equal(query.redirect_uri, `${server.url}/v1/oauth/callback/google`);
  assert.equal(query.code_challenge_method, 'S256');
  assert.equal((await start('discord', { custom_scopes: 'email' })).query.scope, 'identify guilds email');
});

test('a start is refused for each thing that can be wrong with it', async () => {
  const many = Object.fromEntries(Array.from({ length: 17 }, (_, i) => [`provider_p${i}`, '1']));
  for (const [parameters, type, message] of [
    [{ public_token: '' }, 'invalid_public_token_id', /required/],
    [{ public_token: 'public-token-test-other' }, 'invalid_public_token_id'],
    [{ login_redirect_url: 'https://evil.example/login' }, 'no_match_for_provided_oauth_url', /login_redirect_url/],
    [{ signup_redirect_url: LOGIN }, 'no_match_for_provided_oauth_url', /signup_redirect_url/],
    [{ code_challenge: 'short' }, 'invalid_pkce_code_challenge'],
    [{ custom_scopes: 'x'.repeat(2049) }, 'bad_request', /custom_scopes/],
    [{ provider_redirect_uri: 'https://evil.example' }, 'bad_request', /provider_redirect_uri/],
    [{ provider_Response_Type: 'token' }, 'bad_request', /response_type/],
    [{ 'provider_redirect.uri': 'x' }, 'bad_request', /letters/],
    [{ provider_hint: 'x'.repeat(1025) }, 'bad_request', /provider_hint/],
    [{ custom_scopes: '/'.repeat(2000), provider_hint: '/'.repeat(1000) }, 'bad_request', /8192 bytes/],
    [many, 'bad_request', /at most 16/],
    [{ oauth_attach_token: 'unknown' }, 'invalid_oauth_attach_token'],
  ]) {
    await refused(start('google', parameters), 400, type, message);
  }
  await refused(start('slack'), 404, 'oauth_config_not_found', /oauth\.slack\.client_id/);
});

test('a start at another name for this machine moves to the public URL, where the cookie belongs', async () => {
  const path = `/v1/public/oauth/google/start?public_token=${server.publicToken}&provider_a=b%26c`;
  const next = (url) =>
    new Promise((resolve) => get(url, { headers: { host: 'localhost' } }, (reply) => resolve(reply.resume().headers.location)));
  const moved = await next(server.url + path);
  assert.ok(moved.startsWith(`${server.url}/v1/public/oauth/google/start?`));
  assert.equal(new URL(await next(moved)).searchParams.get('a'), 'b&c');
});

test('a state works only in the browser that started it, and a stranger cannot spend it', async () => {
  const [mine, other] = [await begin('google'), await begin('google')];
  await refused(finish({ ...mine, cookie: undefined }), 400, 'oauth_state_mismatch');
  await refused(finish({ ...mine, cookie: other.cookie }), 400, 'oauth_state_mismatch');
  const head = await visit('HEAD', `/v1/oauth/callback/google?${new URLSearchParams(mine.fields)}`, undefined, { cookie: mine.cookie });
  assert.equal(head.status, 405);

  const secondTab = await start('github', {}, { cookie: mine.cookie });
  assert.equal(secondTab.cookie, mine.cookie);
  assert.match(secondTab.headers.get('set-cookie'), /; HttpOnly; SameSite=Lax$/);
  assert.equal((await finish(mine)).status, 302);
});

test('a callback is refused for each thing that can be wrong with it', async () => {
  const changed = async (fields, rest) => {
    const answer = await begin('google');
    return finish({ ...answer, fields: { ...answer.fields, ...fields }, ...rest });
  };
  await refused(changed({ state: '' }), 400, 'oauth_invalid_callback_request');
  await refused(changed({ state: 'unknown' }), 400, 'oauth_invalid_state');
  await refused(changed({}, { url: `${server.url}/v1/oauth/callback/github` }), 400, 'oauth_invalid_state');
  await refused(changed({ code: '' }), 400, 'oauth_invalid_callback_request');
  await refused(changed({ iss: 'https://evil.example' }), 400, 'oauth_invalid_callback_request', /another issuer/);
  assert.equal((await changed({ iss: 'https://accounts.google.com' })).status, 302);
  await refused(changed({ error: 'invalid_scope' }), 400, 'oauth_flow_callback_error', /invalid_scope/);
  await refused(changed({ error: 'Call 555-0100 now' }), 400, 'oauth_flow_callback_error', /\(unknown_error\)/);
  // The provider's PKCE check: a stolen code is of no use in the thief's own flow.
  await refused(changed({ code: (await begin('google')).fields.code }), 400, 'oauth_auth_code_error', /invalid_grant/);

  const late = await begin('google');
  await expire('oauth_state');
  await refused(finish(late), 400, 'oauth_invalid_state');
  for (const body of [undefined, 'state=%ff', 'code=1', `state=${'x'.repeat(40_000)}`]) {
    await refused(visit('POST', '/v1/oauth/callback/apple', body), 400, 'oauth_invalid_callback_request');
  }
});

test('a denial ends the login, on a page for a browser', async () => {
  const answer = await begin('google');
  const page = await finish({ ...answer, fields: { state: answer.fields.state, error: 'access_denied' } }, { accept: 'text/html' });
  assert.deepEqual([page.status, page.headers.get('content-type')], [400, 'text/html; charset=utf-8']);
  assert.match(page.text, /Sign-in cancelled[^]*declined at Google[^]*href="https:\/\/app\.example\/"[^]*oauth_access_denied/);
  await refused(finish(answer), 400, 'oauth_state_used');

  const echo = await start('google', { login_redirect_url: '<script>{{app}}' }, { accept: 'text/html' });
  assert.match(echo.text, /&#60;script&#62;\{\{app\}\}/);
});

test('a form post without the cookie is sent round again as a GET, which has it', async () => {
  const answer = await begin('apple');
  const bounced = await finish({ ...answer, cookie: undefined });
  assert.equal(bounced.status, 303);
  assert.deepEqual(bounced.query, answer.fields);
  await refused(finish({ url: bounced.location, fields: bounced.query }), 400, 'oauth_state_mismatch');
  const done = await finish({ url: bounced.location, fields: bounced.query, cookie: answer.cookie });
  assert.equal((await redeem(done.query.token)).user.name.last_name, 'Lovelace');
});

test('of twenty parallel uses of a state, or of a token, one succeeds', async () => {
  const answer = await begin('google');
  const replies = await inParallel(20, () => finish(answer));
  assert.deepEqual(outcomes(replies.map((reply) => reply.body ?? {})), oneWinner(20, 'oauth_state_used'));

  const value = replies.find((reply) => reply.query).query.token;
  assert.deepEqual(outcomes(await inParallel(20, () => settle(redeem(value)))), oneWinner(20, 'oauth_token_not_found'));
});

test('parallel first logins of one account make one user', async () => {
  for (const name of ['google', 'amazon']) {
    const account = newAccount();
    const tokens = await inParallel(6, () => token(name, account));
    const results = await Promise.all(tokens.map((value) => redeem(value)));
    assert.equal(new Set(results.map((result) => result.user_id)).size, 1);
    assert.equal((await userOf(results[0].user_id)).providers.length, 1);
  }
});

test('a token needs the verifier of its challenge, and expires', async () => {
  const value = await token('google', newAccount(), { code_challenge: s256(VERIFIER) });
  await refused(redeem(value), 400, 'pkce_expected_code_verifier');
  await refused(redeem(value, { code_verifier: `${VERIFIER}x` }), 400, 'pkce_mismatch');
  await redeem(value, { code_verifier: VERIFIER });

  const plain = await token('google');
  await refused(redeem(plain, { code_verifier: VERIFIER }), 400, 'pkce_did_not_expect_code_verifier');
  await expire('oauth_login');
  await refused(redeem(plain), 400, 'oauth_token_not_found');
  await refused(redeem('unknown'), 400, 'oauth_token_not_found');
  await refused(redeem(undefined), 400, 'bad_request', /token/);
});

test('a login joins a session of its user, ignores another user’s, and obeys the lock', async () => {
  const [account, stranger] = [newAccount(), await signUp(server)];
  const first = await logIn('google', account);
  const joined = await redeem(await token('github', account), { session_jwt: first.session_jwt });
  assert.equal(joined.user_session.session_id, first.user_session.session_id);
  assert.deepEqual(joined.user_session.authentication_factors.map((f) => f.delivery_method), ['oauth_google', 'oauth_github']);

  const apart = await redeem(await token('google', account), { session_token: stranger.session_token });
  assert.equal(apart.user_session.user_id, first.user_id);

  await server.sql(`UPDATE users SET lock_expires_at = ${Date.now() + 600_000} WHERE id = '${first.user_id}'`);
  await refused(logIn('google', account), 429, 'user_lock_limit_reached');
});

test('an address joins its user only when it is vouched for', async () => {
  for (const [name, fields, joins] of [
    ['google', (email) => ({ email: email.toUpperCase() }), true],
    ['google', (email) => ({ email, verified: false }), false],
    ['google', (email) => ({ email, verified: 'false' }), false],
    ['google', (email) => ({ email: email.replace('k', '\u212a') }), false],
    ['amazon', (email) => ({ email }), false],
    ['facebook', (email) => ({ email }), true],
    ['discord', (email) => ({ email }), false],
  ]) {
    const email = `k${newEmail()}`;
    const { user_id } = await server.client.users.create({ email, create_user_as_pending: true });
    const { location, query } = await callback(name, newAccount(fields(email)));
    const { user } = await redeem(query.token);
    assert.deepEqual(
      [user.user_id === user_id, location.startsWith(LOGIN), user.emails.map((item) => item.verified), user.status],
      [joins, joins, joins ? [true] : [], 'active'],
      `${name} ${JSON.stringify(fields(email))}`,
    );
  }
});

test('an account that someone opened on another’s address goes to the address’s owner', async () => {
  const email = newEmail();
  const squatter = await signUp(server, { email });
  const [linked, pending] = [newAccount(), newAccount()];
  await logIn('github', linked, { oauth_attach_token: await attach({ user_id: squatter.user_id }) });
  const heldBack = await token('github', pending, { oauth_attach_token: await attach({ user_id: squatter.user_id }) });

  const owner = await logIn('google', newAccount({ email }));
  assert.deepEqual([owner.user_id, owner.reset_sessions], [squatter.user_id, true]);
  assert.deepEqual(owner.user.providers.map((item) => item.provider_type), ['Google']);
  await refused(server.client.sessions.authenticate({ session_token: squatter.session_token }), 404, 'session_not_found');
  await refused(server.client.passwords.authenticate({ email, password: PASSWORD }), 400, 'reset_password');
  await refused(redeem(heldBack), 400, 'invalid_oauth_attach_token');
  assert.notEqual((await logIn('github', linked)).user_id, owner.user_id);
});

test('proving the address with a session of its user changes nothing else', async () => {
  const email = newEmail();
  const { session_token } = await signUp(server, { email });
  const result = await redeem(await token('google', newAccount({ email })), { session_token });
  assert.deepEqual([result.reset_sessions, result.user.emails[0].verified], [false, true]);
  await server.client.passwords.authenticate({ email, password: PASSWORD });
});

test('attach adds an account to the chosen user, once, and never takes another’s', async () => {
  const [account, external_id] = [newAccount(), 'attached-1'];
  const { user } = await server.client.users.create({ email: newEmail(), external_id });
  const oauth_attach_token = await attach({ provider: 'GitHub', user_id: external_id });
  await refused(start('google', { oauth_attach_token }), 400, 'invalid_oauth_attach_token', /another provider/);

  const [first, second] = await inParallel(2, (i) => callback('github', i ? newAccount() : account, { oauth_attach_token }));
  assert.ok(first.location.startsWith(LOGIN));
  const attached = await redeem(first.query.token);
  assert.deepEqual([attached.user_id, attached.user.emails], [user.user_id, user.emails]);
  await refused(redeem(second.query.token), 400, 'invalid_oauth_attach_token');
  await refused(start('github', { oauth_attach_token }), 400, 'invalid_oauth_attach_token');
  assert.equal((await logIn('github', account)).user_id, user.user_id);

  const rival = await server.client.users.create({ email: newEmail() });
  const taking = { oauth_attach_token: await attach({ user_id: rival.user_id }) };
  await refused(logIn('github', account, taking), 400, 'duplicate_oauth_registration');
  await expire('oauth_attach');
  await refused(start('github', taking), 400, 'invalid_oauth_attach_token');

  await refused(attach({}), 400, 'no_user_selection_arguments');
  await refused(attach({ user_id: external_id, session_token: attached.session_token }), 400, 'too_many_user_selection_arguments');
  await refused(attach({ user_id: 'nobody' }), 404, 'user_not_found');
  await refused(attach({ user_id: external_id, provider: 'slack' }), 404, 'oauth_config_not_found');
});

test('an attach token ends with the session that asked for it', async () => {
  const { session_token } = await logIn('google');
  const value = await token('github', newAccount(), { oauth_attach_token: await attach({ session_token }) });
  await server.client.sessions.revoke({ session_token });
  await refused(redeem(value), 400, 'invalid_oauth_attach_token', /has ended/);
});

test('a browser’s attach token cannot capture the account of someone who is sent through the flow', async () => {
  const own = newAccount();
  const [attacker, planted, victim] = [await logIn('google', own), await logIn('google', own), await logIn('google')];
  const { data } = await sdkApi(server, 'POST', '/oauth/attach', { provider: 'github' }, { token: attacker.session_token });
  const body = { token: await token('github', newAccount(), { oauth_attach_token: data.oauth_attach_token }) };
  const inBrowser = (held) => sdkApi(server, 'POST', '/oauth/authenticate', body, { token: held });

  await refused(inBrowser(), 400, 'invalid_oauth_attach_token', /session that asked/);
  await refused(inBrowser(victim.session_token), 400, 'invalid_oauth_attach_token', /session that asked/);
  await refused(inBrowser(planted.session_token), 400, 'invalid_oauth_attach_token', /session that asked/);
  await refused(redeem(body.token), 400, 'invalid_oauth_attach_token', /session that asked/);
  assert.equal((await inBrowser(attacker.session_token)).data.user.providers.length, 2);
});

test('a browser needs step-up to attach, and gets no private metadata or claims of its own', async () => {
  const account = newAccount();
  const { user_id } = await server.client.users.create({ email: account.email, phone_number: '+12025559001' });
  await server.api('PUT', `/v1/users/${user_id}`, { private_metadata: { note: 'for the backend' } });
  const body = { token: await token('google', account), session_duration_minutes: 60, session_custom_claims: { admin: true } };
  const { data, text } = await sdkApi(server, 'POST', '/oauth/authenticate', body);
  assert.deepEqual([data.user_id, data.session.custom_claims], [user_id, {}]);
  assert.doesNotMatch(text, /for the backend/);

  await server.sql(`UPDATE factors SET verified = 1 WHERE user_id = '${user_id}'`);
  const asked = sdkApi(server, 'POST', '/oauth/attach', { provider: 'github' }, { token: data.session_token });
  await refused(asked, 401, 'insufficient_factors');
});

test('a registration can be searched for and deleted, unless it is the last way in', async () => {
  const account = newAccount();
  const only = await logIn('amazon', account);
  const remove = ({ oauth_user_registration_id }) => server.client.users.deleteOAuthRegistration({ oauth_user_registration_id });
  const operands = [{ filter_name: 'oauth_provider', filter_value: ['Amazon'] }];
  const { results } = await server.client.users.search({ query: { operator: 'AND', operands } });
  assert.ok(results.some((user) => user.user_id === only.user_id));

  await refused(remove(only), 400, 'cannot_delete_last_primary_factor');
  await logIn('github', newAccount(), { oauth_attach_token: await attach({ user_id: only.user_id }) });
  assert.equal((await remove(only)).user.providers.length, 1);
  assert.notEqual((await logIn('amazon', account)).user_id, only.user_id);
});

test('behind https the cookie is Secure and host-only, and starts are rate-limited', async (t) => {
  const settings = { 'server.public_url': 'https://auth.example', 'rate_limits.enabled': true, 'sdk.requests_per_minute': 3 };
  const proxied = await startServer(t, { ...providers.settings('google'), ...settings, 'sdk.oauth': false }, { alone: true });
  const there = logins(proxied, providers);
  const answer = await there.begin('google');
  assert.equal(answer.url, 'https://auth.example/v1/oauth/callback/google');
  assert.match(answer.cookie, /^__Host-postern_oauth=/);
  assert.equal((await there.finish(answer)).status, 302);
  const oneTap = there.visit('GET', `/v1/public/oauth/google/onetap/start?public_token=${proxied.publicToken}`);
  await refused(oneTap, 401, 'endpoint_not_authorized_for_sdk');
  const replies = await inParallel(10, () => there.start('google'));
  await refused(replies.find((reply) => reply.status !== 302), 429, 'too_many_requests');
});

test('with sdk.oauth_pkce a browser redeems no token that could have been planted, and One Tap has a switch', async (t) => {
  const strict = await startServer(t, { ...providers.settings('google'), 'sdk.oauth_pkce': true, 'sdk.google_one_tap': false });
  const own = logins(strict, providers);
  const inBrowser = (fields) => sdkApi(strict, 'POST', '/oauth/authenticate', { ...fields, session_duration_minutes: 5 });
  await refused(inBrowser({ token: await own.token('google') }), 400, 'bad_request', /sdk\.oauth_pkce/);
  const bound = await own.token('google', newAccount(), { code_challenge: s256(VERIFIER) });
  assert.equal((await inBrowser({ token: bound, code_verifier: VERIFIER })).status, 200);
  const oneTap = strict.api('GET', `/v1/public/oauth/google/onetap/start?public_token=${strict.publicToken}`);
  await refused(oneTap, 401, 'endpoint_not_authorized_for_sdk', /sdk\.google_one_tap/);
});
