import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { after, before, test } from 'node:test';
import { eventually, inParallel, newEmail, PASSWORD, refused, signUp } from './support/checks.js';
import { basic, Server, startServer } from './support/server.js';
import { connect, exchange, head } from './support/sockets.js';

const MIB = 1024 * 1024;
const server = new Server();
before(() => server.start());
after(() => server.stop());

const post = (body) => server.api('POST', '/v1/users', body);
const logLine = (own, id) => eventually(() => own.log.split('\n').find((line) => line.includes(id)));

test('the backend needs the project id and the secret', async () => {
  const as = (authorization) => server.api('GET', '/v1/debug/whoami', undefined, { authorization });
  for (const header of [null, 'Basic', 'Basic !!!', `Basic ${btoa('no colon')}`, 'Digest x']) {
    await refused(as(header), 400, 'invalid_authorization_header');
  }
  await refused(as(basic('project-test-other', server.secret)), 400, 'invalid_project_id_authentication');
  for (const secret of ['', server.secret.slice(0, -1), `${server.secret}x`, server.publicToken]) {
    await refused(as(basic(server.projectId, secret)), 401, 'unauthorized_credentials');
  }
  await refused(as(basic(server.projectId, `${server.secret}\0`)), 400, 'invalid_authorization_header');
  assert.equal((await as(server.authorization.replace('Basic', 'basic'))).status, 200);
  assert.equal((await server.api('GET', '/healthz', undefined, { authorization: null })).status, 200);
});

test('an unknown route or method is a JSON error that points to the catalogue', async () => {
  const error = await refused(server.api('GET', '/v1/nothing', undefined, { authorization: null }), 404, 'route_not_found');
  assert.match((await server.api('GET', new URL(error.error_url).pathname)).text, /`route_not_found` \| 404/);
  const wrong = await server.api('PATCH', '/v1/passwords', {});
  await refused(wrong, 405, 'method_not_allowed');
  assert.equal(wrong.headers.get('allow'), 'POST');
  await refused(exchange(server, head(server, 'BREW /healthz', 'Connection: close')), 405, 'method_not_allowed');
});

test('escapes in a URL cannot cut it short or add a segment', async () => {
  const { user_id } = await server.client.users.create({ email: newEmail() });
  for (const path of [`/v1/users/${user_id}%00x`, '/v1/users/%zz', '/v1/users/%ff', `/v1/sessions?user_id=${user_id}%00`]) {
    await refused(server.api('GET', path), 400, 'bad_request', /URL/);
  }
  await refused(server.api('DELETE', `/v1/users/${user_id}%2Fexternal_id`), 404, 'user_not_found');
  await refused(exchange(server, head(server, 'GET /\xff\x01', 'Connection: close')), 400, 'bad_request');
});

test('a body that is not good JSON is refused with the cause, and is not echoed', async () => {
  const nested = (depth) => `{"email":"${newEmail()}","x":${'['.repeat(depth - 1)}${']'.repeat(depth - 1)}}`;
  assert.equal((await post(nested(64))).status, 201);
  for (const [body, cause] of [
    [nested(65), /deeper than 64/],
    ['['.repeat(500_000), /deeper than 64/],
    [`{"x":[${'0,'.repeat(10_000)}0]}`, /more than 10000 values/],
    ['{"password": hunter2}', /not valid JSON \(line 1, column 19\)/],
    ['{"email": "hunter2', /ends too soon/],
    ['email=hunter2', /not valid JSON/],
    ['[]', /must be a JSON object/],
    ['{"a":1,"a":2}', /repeats a key/],
    ['{"a":"\\ud800"}', /not valid JSON/],
    [Buffer.from('{"a":"\xff"}', 'latin1'), /not valid UTF-8/],
    [Buffer.from('\ufeff{}', 'utf16le'), /UTF-16/],
  ]) {
    const error = await refused(post(body), 400, 'bad_request', cause);
    assert.doesNotMatch(error.error_message, /hunter2/);
  }
  assert.equal((await post(`\ufeff{\r\n"email": "${newEmail()}"}\r\n`)).status, 201);
});

test('a body may be 1 MiB and no more, however it is sent', async () => {
  const ofSize = (size) => `{"email":"${newEmail()}"}`.padEnd(size);
  const chunked = (body) =>
    head(server, 'POST /v1/users', 'Transfer-Encoding: chunked', 'Connection: close') +
    `${body.length.toString(16)}\r\n${body}\r\n0\r\n\r\n`;
  assert.equal((await post(ofSize(MIB))).status, 201);
  assert.equal((await exchange(server, chunked(ofSize(MIB)))).status_code, 201);
  await refused(post(ofSize(MIB + 1)), 413, 'request_too_large');
  await refused(post(ofSize(8 * MIB)), 413, 'request_too_large');
  await refused(exchange(server, chunked(ofSize(MIB + 1))), 413, 'request_too_large');
  // Without waiting for the body.
  await refused(exchange(server, head(server, 'POST /v1/users', `Content-Length: ${100 * MIB}`)), 413, 'request_too_large');
});

test('a request of doubtful length is refused, and nothing behind it is read', async () => {
  const smuggled = head(server, 'GET /healthz');
  for (const headers of [
    ['Content-Length: 0', `Content-Length: ${smuggled.length}`],
    ['Content-Length: 0', 'Transfer-Encoding: chunked'],
  ]) {
    await refused(exchange(server, head(server, 'POST /v1/users', ...headers) + smuggled), 400, 'bad_request');
  }
  // libmicrohttpd 1.0 refuses these by itself, in HTML.
  const libraryIsOld = execFileSync('pkg-config', ['--modversion', 'libmicrohttpd'], { encoding: 'utf8' }).startsWith('0.');
  for (const header of ['Transfer-Encoding: gzip, chunked', `Content-Length : ${smuggled.length}`]) {
    const socket = await connect(server);
    socket.write(head(server, 'POST /v1/users', header) + smuggled);
    const reply = await socket.received;
    assert.deepEqual(reply.match(/HTTP\/1.1 \d+/g), ['HTTP/1.1 400']);
    if (libraryIsOld) await refused(JSON.parse(reply.slice(reply.indexOf('\r\n\r\n'))), 400, 'bad_request');
  }
});

test('idle and trickling connections are closed', async (t) => {
  const own = await startServer(t, { 'server.idle_timeout_seconds': 1, 'server.request_timeout_seconds': 1 });
  const starts = ['GET /', 'GET /healthz HTTP/1.1\r\nX: ', head(own, 'POST /v1/users', 'Content-Length: 100000')];
  const trickles = starts.map(async (start) => {
    const socket = await connect(own);
    socket.write(start);
    const drip = setInterval(() => socket.write('a'), 100);
    return socket.received.finally(() => clearInterval(drip));
  });
  const [silent, kept] = [await connect(own), await connect(own)];
  kept.write(head(own, 'GET /healthz'));
  assert.deepEqual(await Promise.all([silent.received, ...trickles]), ['', '', '', '']);
  assert.match(await kept.received, /^HTTP\/1.1 200/);
});

test('any number of requests that arrive at one instant are answered', { timeout: 60_000 }, async (t) => {
  const own = await startServer(t, { 'server.threads': 1 });
  // libmicrohttpd takes events 128 at a time.
  for (const count of [127, 128, 129, 256]) {
    const sockets = await inParallel(count, () => connect(own));
    const ask = (...headers) => inParallel(count, (i) => new Promise((sent) => sockets[i].write(head(own, 'GET /healthz', ...headers), sent)));
    await ask();
    await eventually(() => sockets.every(({ text }) => text));
    own.child.kill('SIGSTOP');
    await ask('Connection: close');
    own.child.kill('SIGCONT');
    for (const socket of sockets) assert.equal((await socket.received).match(/HTTP\/1.1 200/g).length, 2);
  }
});

test('connections past the limit wait, and are served as others close', { timeout: 60_000 }, async (t) => {
  const own = await startServer(t, { 'server.max_connections': 16 });
  own.child.kill('SIGSTOP');
  const sockets = await inParallel(100, () => connect(own));
  for (const socket of sockets) socket.write(head(own, 'GET /metrics', 'Connection: close'));
  own.child.kill('SIGCONT');
  for (const socket of sockets) assert.ok((await socket.received).match(/^postern_\w*connections\w* (\d+)$/m)[1] <= 16);
});

test('SIGTERM lets a request that has begun finish, and takes no new connection', async (t) => {
  const own = await startServer(t);
  const body = JSON.stringify({ email: 'late@example.com', password: PASSWORD });
  const socket = await connect(own);
  socket.write(head(own, 'POST /v1/passwords', `Content-Length: ${body.length}`, 'Expect: 100-continue'));
  await eventually(() => socket.text.includes('100 Continue'));

  const stopped = own.stop();
  await eventually(() => connect(own).then((extra) => !extra.destroy(), () => true));
  socket.write(body);
  assert.match(await socket.received, /200 OK[^]*Connection: close/);
  await stopped;
  await (await own.start()).client.passwords.authenticate({ email: 'late@example.com', password: PASSWORD });
});

test('each request is one log line, with its id and no secret', async () => {
  const { request_id, session_token } = await signUp(server);
  assert.match(await logLine(server, request_id), /Z info request id=\S+ client=127\.0\.0\.1 method=POST path=\/v1\/passwords status=200/);
  const { body } = await server.api('GET', `/v1/%0Afake?token=${session_token}`);
  assert.match(await logLine(server, body.request_id), /path=\/v1\/%0Afake status=404 .*error=route_not_found$/);
  for (const secret of [PASSWORD, server.secret, session_token]) assert.ok(!server.log.includes(secret));
});

test('the log can be JSON, and X-Forwarded-For counts only from a trusted proxy', async (t) => {
  const own = await startServer(t, { 'log.format': 'json', 'server.trusted_proxies': '127.0.0.1, 192.0.2.0/25' });
  const ask = async (to, forwarded) => (await to.api('GET', '/healthz', undefined, { 'x-forwarded-for': forwarded })).body.request_id;
  for (const [forwarded, client] of [
    [null, '127.0.0.1'],
    ['203.0.113.9', '203.0.113.9'],
    ['198.51.100.1, 203.0.113.9:4711, 192.0.2.127', '203.0.113.9'],
    ['203.0.113.9, 192.0.2.128', '192.0.2.128'],
    ['[2001:DB8::1]:443', '2001:db8::1'],
    ['203.0.113.9, "junk"', '127.0.0.1'],
  ]) {
    const line = JSON.parse(await logLine(own, await ask(own, forwarded)));
    assert.deepEqual([line.client, line.status, line.level], [client, 200, 'info']);
  }
  assert.match(await logLine(server, await ask(server, '203.0.113.9')), /client=127\.0\.0\.1/);
});
