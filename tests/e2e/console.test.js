// Who may use the admin console, and where. console-browser.test.js uses its pages.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { inParallel, newEmail, refused } from './support/checks.js';
import { auditTrail, callConsole, signInToConsole } from './support/console.js';
import { NO_MESSAGES } from './support/outbox.js';
import { ON_POSTGRES, postern, Server, startServer } from './support/server.js';

const server = new Server({}, { alone: true });
before(() => server.start());
after(() => server.stop());

const check = (cookie, on = server) => callConsole(on, cookie, 'GET', 'session');
const signIn = (secret, headers) => callConsole(server, null, 'POST', 'session', { secret }, headers);
const isSignedOut = (cookie) => refused(check(cookie), 401, 'console_session_required');

/** [method, path] of each route of the console's API, with a real user in the path. */
async function consoleRoutes(user_id) {
  const { stdout } = await postern(['reference', 'routes']);
  const routes = [...stdout.matchAll(/^(\w+) +\/admin\/api\/(\S+)/gm)];
  assert.ok(routes.length > 10);
  return routes.map(([, method, path]) => [method, path.replace('{user_id}', user_id).replace(/\{\w+\}/, 'x')]);
}

test('the page and its files come under a strict policy', async () => {
  const page = await server.api('GET', '/admin', undefined, { authorization: null });
  const policy = page.headers.get('content-security-policy');
  assert.match(policy, /default-src 'none'.*frame-ancestors 'none'.*require-trusted-types-for 'script'/);
  assert.doesNotMatch(policy, /unsafe|\*|https?:|data:/);
  assert.equal(page.headers.get('x-content-type-options'), 'nosniff');
  assert.ok(server.stdout.includes(`${server.url}/admin\n`));

  assert.equal(await (await fetch(`${server.url}/admin/`)).text(), page.text);
  for (const file of ['missing.js', '..%2F..%2F..%2Fmigrations%2F001_core.sql'])
    await refused(server.api('GET', `/admin/assets/${file}`), 404, 'route_not_found');
});

test('the secret buys a short cookie that scripts cannot read and the database does not hold', async () => {
  const [cookie, ...attributes] = (await signIn(server.secret)).headers.get('set-cookie').split('; ');
  assert.deepEqual(attributes, ['Max-Age=3600', 'HttpOnly', 'SameSite=Strict']);
  assert.equal((await check(cookie)).body.project_id, server.projectId);

  const dump = await server.dump();
  assert.ok(!dump.includes(cookie.split('=')[1]) && !dump.includes(server.secret));
  assert.match(
    (await signIn(server.secret, { origin: 'https://auth.example.com' })).headers.get('set-cookie'),
    /; Secure$/,
  );
  await refused(
    server.api('GET', '/v1/debug/whoami', undefined, { authorization: null, cookie }),
    400,
    'invalid_authorization_header',
  );
});

test('a wrong secret buys nothing, and is recorded', async () => {
  const reply = await signIn(server.publicToken);
  await refused(reply, 401, 'unauthorized_credentials');
  assert.equal(reply.headers.get('set-cookie'), null);
  await refused(signIn(undefined), 400, 'bad_request', /secret is required/);
  const [event] = await auditTrail(server, { limit: 1 });
  assert.deepEqual(
    [event.action, event.actor, event.ip_address, event.details],
    ['admin.sign_in_failed', 'admin', '127.0.0.1', {}],
  );
});

test('every route needs the cookie, and refuses what another origin could send', async () => {
  const { user_id } = await server.client.users.create({ email: newEmail() });
  const cookie = await signInToConsole(server);
  for (const [method, path] of await consoleRoutes(user_id)) {
    for (const headers of [{ 'x-postern-console': null }, { 'sec-fetch-site': 'same-site' }])
      await refused(callConsole(server, cookie, method, path, undefined, headers), 403, 'console_cross_origin');
    if (method === 'POST' && path === 'session') continue;
    for (const other of [null, `${cookie}x`])
      await refused(callConsole(server, other, method, path), 401, 'console_session_required');
  }
  const preflight = await server.api('OPTIONS', '/admin/api/session', undefined, { origin: 'http://localhost:3000' });
  assert.equal(preflight.headers.get('access-control-allow-origin'), null);
  await server.client.users.get({ user_id });
});

test('a session ends on sign-out, and at its time', async () => {
  const [leaving, staying] = [await signInToConsole(server), await signInToConsole(server)];
  assert.match(
    (await callConsole(server, leaving, 'DELETE', 'session')).headers.get('set-cookie'),
    /^postern_console=; Max-Age=0/,
  );
  await isSignedOut(leaving);
  assert.equal((await check(staying)).status, 200);
  await server.sql(`UPDATE challenges SET expires_at = expires_at - 3600000`);
  await isSignedOut(staying);
});

test('a session holds on another server, which sees it end at once', { skip: !ON_POSTGRES }, async () => {
  const [cookie, twin] = [await signInToConsole(server), await server.twin()];
  assert.equal((await check(cookie, twin)).status, 200);
  await callConsole(twin, cookie, 'DELETE', 'session');
  await isSignedOut(cookie);
});

test('bad input to its routes is refused with the cause', async () => {
  const { user_id } = await server.client.users.create({ email: newEmail() });
  const other = await server.client.users.create({ email: newEmail(), phone_number: '+12025550199' });
  const cookie = await signInToConsole(server);
  const call = (method, path, body) => callConsole(server, cookie, method, `users/${user_id}/${path}`, body);
  await refused(call('PUT', 'metadata/secret_metadata', {}), 404, 'route_not_found', /The bags are/);
  await refused(call('PUT', 'metadata/trusted_metadata'), 400, 'metadata_invalid_format');
  await refused(call('PUT', 'metadata/trusted_metadata', '[1]'), 400, 'bad_request');
  await refused(call('DELETE', `factors/${other.phone_id}`), 404, 'factor_not_found');
  await refused(callConsole(server, cookie, 'POST', 'users/nobody/unlock'), 404, 'user_not_found');
});

test('each of several parallel unlocks is true by the time it is answered', async () => {
  const { user_id } = await server.client.users.create({ email: newEmail() });
  const cookie = await signInToConsole(server);
  const isLocked = async () => (await server.client.users.get({ user_id })).is_locked;

  const now = Date.now();
  await server.sql(`UPDATE users SET lock_created_at = ${now}, lock_expires_at = ${now + 3_600_000}, version = 1 WHERE id = '${user_id}'`);
  assert.equal(await isLocked(), true);
  await inParallel(30, async () => {
    assert.equal((await callConsole(server, cookie, 'POST', `users/${user_id}/unlock`)).status, 200);
    assert.equal(await isLocked(), false);
  });
});

test('the overview counts parallel sign-ups exactly, and keeps them when their users go', async () => {
  const cookie = await signInToConsole(server);
  const totals = async () => {
    const { users, hours } = (await callConsole(server, cookie, 'GET', 'overview')).body;
    return [users, hours.reduce((sum, hour) => sum + hour.sign_ups, 0)];
  };
  const [users, signUps] = await totals();
  const created = await inParallel(40, () => server.client.users.create({ email: newEmail() }));
  await server.client.users.delete({ user_id: created[0].user_id });
  assert.deepEqual(await totals(), [users + 39, signUps + 40]);
});

test('rotating the secret ends every session, and one bought with the old secret ends with its overlap', async () => {
  const [old, earlier] = [server.secret, await signInToConsole(server)];
  await server.command(['secret', 'rotate']);
  server.secret = (await server.command(['credentials'])).stdout.match(/STYTCH_SECRET=(\S+)/)[1];
  await isSignedOut(earlier);

  const [byOld, byNew] = [await signInToConsole(server, old), await signInToConsole(server)];
  assert.equal((await check(byOld)).status, 200);
  await server.sql('UPDATE project SET previous_secret_expires_at = 1, generation = 1');
  await isSignedOut(byOld);
  assert.equal((await check(byNew)).status, 200);
});

test('a session outlives a restart, but not a new secret in the settings', async () => {
  const cookie = await signInToConsole(server);
  await server.restart();
  assert.equal((await check(cookie)).status, 200);
  await server.restart({ 'project.secret': 'another-secret-of-some-length' });
  await isSignedOut(cookie);
});

test('guessing is limited by address', async (t) => {
  const limited = await startServer(
    t,
    { 'rate_limits.enabled': true, 'server.trusted_proxies': '127.0.0.1' },
    { alone: true },
  );
  const guess = (address, secret) =>
    callConsole(limited, null, 'POST', 'session', { secret }, { 'x-forwarded-for': address });
  const statuses = (await inParallel(30, () => guess('203.0.113.1', 'a guess'))).map((reply) => reply.status);
  assert.deepEqual([...new Set(statuses)].sort(), [401, 429]);
  assert.ok(statuses.filter((status) => status === 401).length < 20);
  assert.equal((await guess('203.0.113.2', limited.secret)).status, 200);
});

test('admin.enabled switches it off', async (t) => {
  const off = await startServer(t, { 'admin.enabled': false });
  await refused(off.api('GET', '/admin'), 404, 'route_not_found');
  await refused(callConsole(off, null, 'POST', 'session', { secret: off.secret }), 404, 'route_not_found');
  assert.doesNotMatch(off.stdout, /\/admin/);
});

test('admin.listen moves it to an address that serves nothing else; a live project has no outbox', async (t) => {
  const live = { 'project.id': 'project-live-11111111-1111-4111-8111-111111111111', ...NO_MESSAGES };
  const main = await startServer(t, { ...live, 'admin.listen': '127.0.0.1:0' });
  const own = Object.assign(Object.create(main), { url: main.stdout.match(/console is at (\S+)\/admin/)[1] });
  const cookie = await signInToConsole(own);
  assert.equal((await own.api('GET', '/admin')).status, 200);
  assert.equal((await check(cookie, own)).body.live, true);
  await refused(callConsole(own, cookie, 'GET', 'outbox'), 404, 'route_not_found', /live project/);

  for (const elsewhere of [main.api('GET', '/admin'), check(cookie, main), own.api('GET', '/v1/debug/whoami')])
    await refused(elsewhere, 404, 'route_not_found', /at this address/);
  assert.equal((await main.api('GET', '/v1/debug/whoami')).status, 200);
  await assert.rejects(new Server({ 'admin.listen': '8081' }).start(), /admin\.listen must be an address and a port/i);
});
