// What happens when a server, the database or the network between them fails.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { before, test } from 'node:test';
import { promisify } from 'node:util';
import { eventually, inParallel, newEmail, refused, signUp } from '../support/checks.js';
import { Cluster, createDatabase, program, query } from '../support/postgres.js';
import { startRelay } from '../support/relay.js';
import { failToServe, newDatabase, serve } from './support.js';

const run = promisify(execFile);
const cluster = new Cluster({
  // Left to these, a crash would lose the last ten seconds of commits.
  synchronous_commit: 'off',
  wal_writer_delay: '10s',
  ssl: 'on',
  ssl_cert_file: '../server.crt',
  ssl_key_file: '../server.key',
  listen_addresses: '127.0.0.1',
});

async function makeCertificate(name) {
  const [key, certificate] = ['key', 'crt'].map((type) => join(cluster.folder, `${name}.${type}`));
  const subject = ['-subj', '/CN=localhost', '-addext', 'subjectAltName=IP:127.0.0.1'];
  const kind = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes'];
  await run('openssl', ['req', '-x509', ...kind, ...subject, '-keyout', key, '-out', certificate]);
  cluster.own(key);
  return certificate;
}

before(async () => {
  await makeCertificate('server');
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  cluster.settings.port = probe.address().port;
  await once(probe.close(), 'close');
  await cluster.start();
});

const ready = async (server) => (await server.api('GET', '/readyz')).status === 200;
const createUser = (server) => server.api('POST', '/v1/users', { email: newEmail() });

/** Eight clients create users on the server until it has gone, or `stop` is called. */
function load(server) {
  const state = { acknowledged: [], failures: [], running: true };
  const clients = inParallel(8, async () => {
    while (state.running) {
      const reply = await createUser(server).catch(() => undefined);
      if (!reply) return;
      if (reply.status === 201) state.acknowledged.push(reply.body.user_id);
      else state.failures.push(reply);
    }
  });
  state.progress = (target = state.acknowledged.length + 50) => eventually(() => state.acknowledged.length >= target);
  state.stop = () => ((state.running = false), clients);
  return state;
}

async function assertAllKept(server, ...loads) {
  const rows = await server.sql('SELECT u.id, f.id AS email FROM users u LEFT JOIN factors f ON f.user_id = u.id');
  const kept = new Set(rows.map((row) => row.id));
  assert.deepEqual(loads.flatMap((one) => one.acknowledged).filter((id) => !kept.has(id)), []);
  assert.deepEqual(rows.filter((row) => !row.email), [], 'half of a transaction was kept');
}

test('a server that is killed under load loses no acknowledged write, and the other never falters', async (t) => {
  const url = await newDatabase();
  const [doomed, survivor] = await inParallel(2, () => serve(t, url));
  const { session_token } = await signUp(doomed);
  const loads = [load(doomed), load(survivor)];
  t.after(() => Promise.all(loads.map((one) => one.stop())));

  await loads[0].progress();
  await doomed.kill();
  await loads[1].progress();
  await Promise.all(loads.map((one) => one.stop()));
  assert.deepEqual(loads[1].failures, []);
  await assertAllKept(survivor, ...loads);
  await survivor.client.sessions.authenticate({ session_token });
});

test('when PostgreSQL crashes under load, requests get 503, the server recovers, and no write is lost', async (t) => {
  const server = await serve(t, createDatabase(cluster.url));
  const { session_token } = await signUp(server);
  const writes = load(server);
  t.after(writes.stop);

  await writes.progress();
  await cluster.stop('SIGQUIT');
  await refused(server.api('GET', '/readyz'), 503, 'storage_unavailable');
  await refused(server.client.sessions.authenticate({ session_token }), 503, 'storage_unavailable');
  assert.equal((await server.api('GET', '/healthz')).status, 200);
  assert.equal((await server.api('GET', '/.well-known/jwks.json')).body.keys.length, 1);

  await cluster.start();
  await writes.progress();
  await writes.stop();
  assert.ok(await ready(server));
  await server.client.sessions.authenticate({ session_token });
  const kinds = writes.failures.map(({ status, body, headers }) => `${status} ${body.error_type} ${headers.get('retry-after')}`);
  assert.deepEqual([...new Set(kinds)], ['503 storage_unavailable 1']);
  await assertAllKept(server, writes);
});

test('connections that PostgreSQL closed while they were idle fail no request', async (t) => {
  const server = await serve(t, await newDatabase());
  const others = 'FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()';

  for (const request of [() => createUser(server), () => server.api('GET', '/readyz')]) {
    await inParallel(8, () => createUser(server));
    await server.sql(`SELECT pg_terminate_backend(pid) ${others}`);
    for (const { status } of await inParallel(8, request)) assert.ok(status < 300, `got ${status}`);
  }
});

test('parallel checks whose connection is lost each get their own session', async (t) => {
  const server = await serve(t, await newDatabase(), { 'database.timeout_seconds': 60 });
  const logins = await inParallel(6, () => signUp(server));
  const backends = (event) => `FROM pg_stat_activity WHERE datname = current_database() AND wait_event = '${event}'`;
  const someWaitFor = (event) => eventually(async () => (await server.sql(`SELECT pid ${backends(event)}`)).length);
  const end = (event) => server.sql(`SELECT pg_terminate_backend(pid) ${backends(event)}`);

  const migration = assert.rejects(server.sql('BEGIN; ALTER TABLE users ADD COLUMN held INT; SELECT pg_sleep(60)'));
  await someWaitFor('PgSleep');
  const checks = Promise.all(logins.map(({ session_jwt }) => server.client.sessions.authenticate({ session_jwt })));
  await eventually(async () => (await server.sql(`SELECT pid ${backends('relation')} AND query LIKE 'SELECT s.salt%'`)).length);
  await end('relation');
  await end('PgSleep');
  await migration;
  assert.deepEqual((await checks).map(({ session_token }) => session_token), logins.map(({ session_token }) => session_token));
});

test('a database that stops answering is given up on, and is used again when it is back', async (t) => {
  const relay = await startRelay(await newDatabase());
  t.after(relay.close);
  const server = await serve(t, `${relay.url}&connect_timeout=2`, { 'database.timeout_seconds': 1 });

  relay.silent = true;
  for (const reply of await inParallel(100, () => createUser(server))) assert.equal(reply.status, 503);
  await refused(server.api('GET', '/readyz'), 503, 'storage_unavailable');
  relay.silent = false;
  await eventually(() => ready(server));
});

test('with two hosts in the URL, the server finds the primary, and follows a promotion', async (t) => {
  const url = createDatabase(cluster.url);
  const standby = new Cluster();
  await run(program('pg_basebackup'), ['-R', '--no-sync', '-c', 'fast', '-D', standby.data, '-d', cluster.url], standby.as);
  await standby.start();
  t.after(() => standby.stop().then(() => cluster.child ?? cluster.start()));

  const hosts = [standby, cluster].map(({ folder, settings }) => `${encodeURIComponent(folder)}:${settings.port}`);
  const server = await serve(t, `postgresql://postgres@${hosts}/${url.split('dbname=')[1]}`);
  const { session_token } = await signUp(server);

  await cluster.stop();
  await refused(server.api('GET', '/readyz'), 503, 'storage_unavailable');
  await query(standby.url, 'SELECT pg_promote()');
  await eventually(() => ready(server));
  await server.client.sessions.authenticate({ session_token });
  assert.equal((await createUser(server)).status, 201);
});

test("a plain role connects over verified TLS, and no refusal shows the URL's password", async (t) => {
  await query(cluster.url, "CREATE ROLE app LOGIN PASSWORD 'hunter@2/two'");
  const name = createDatabase(cluster.url, 'OWNER app').split('dbname=')[1];
  const url = (password, root) =>
    `postgresql://app:${password}@127.0.0.1:${cluster.settings.port}/${name}?sslmode=verify-full&sslrootcert=${root}`;
  const root = join(cluster.folder, 'server.crt');

  const server = await serve(t, url('hunter%402%2Ftwo', root));
  assert.equal((await createUser(server)).status, 201);
  const secure = "SELECT DISTINCT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE usename = 'app'";
  assert.deepEqual(await query(cluster.url, secure), [{ ssl: true }]);

  for (const [wrong, cause] of [
    [url('hunter%402%2Ftwo', await makeCertificate('stranger')), /certificate verify failed/],
    [url('hunter3', root), /password authentication failed/],
    [url('a@hunter', root), /percent-encoded/],
    [url('hunter/two', root), /percent-encoded/],
    [url('hunter%zz', root), /percent-encoded/],
  ]) {
    const { code, stderr } = await failToServe(wrong);
    assert.equal(code, 1);
    assert.match(stderr, cause);
    assert.doesNotMatch(stderr, /hunter/);
  }
});

test('a database at its limit of connections is still served by those that are open', async (t) => {
  await query(cluster.url, 'CREATE ROLE limited LOGIN CONNECTION LIMIT 2');
  const server = await serve(t, `${createDatabase(cluster.url, 'OWNER limited')}&user=limited`);

  for (const reply of await inParallel(60, () => createUser(server))) assert.equal(reply.status, 201);
  await eventually(() => /too many connections/.test(cluster.log));
});

test('deadlocks and serialisation failures are retried unseen, also at the commit', async (t) => {
  const server = await serve(t, await newDatabase());
  await server.sql(`
    CREATE SEQUENCE tries;
    CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
      CASE nextval('tries') WHEN 1 THEN RAISE deadlock_detected; WHEN 2 THEN RAISE unique_violation;
        WHEN 4 THEN RAISE serialization_failure; ELSE RETURN NEW; END CASE;
    END $$;
    CREATE TRIGGER at_once AFTER INSERT ON factors FOR EACH ROW EXECUTE FUNCTION fail();
    CREATE CONSTRAINT TRIGGER at_commit AFTER INSERT ON factors INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION fail()`);

  const { status, body } = await createUser(server);
  assert.equal(status, 201);
  assert.deepEqual(await server.sql('SELECT id FROM users'), [{ id: body.user_id }]);
  assert.deepEqual(await server.sql('SELECT last_value FROM tries'), [{ last_value: 6 }]);
});
