// Usage: node tests/bench/postgres.js
// The PostgreSQL rows of the benchmark, as a Markdown table. It starts a throwaway cluster, and needs wrk.
// BENCH_SECONDS (5) is the length of each run, and BENCH_USERS (20000) the size of the project.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { inParallel, signUp } from '../e2e/support/checks.js';
import { Cluster, createDatabase, program, query } from '../e2e/support/postgres.js';
import { roundTripsOfChecks, startRelay } from '../e2e/support/relay.js';
import { Server, scratch } from '../e2e/support/server.js';

const SECONDS = Number(process.env.BENCH_SECONDS ?? 5);
const USERS = Number(process.env.BENCH_USERS ?? 20_000);
const CLIENTS = 64;
const POOL = 16;
const RUNS = 3;

const run = promisify(execFile);
const folder = scratch();
const row = (what, figure) => console.log(`| ${what} | ${figure} |`);
const whole = (number) => Math.round(number).toLocaleString('en-US');
const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];

const masterKey = randomBytes(32).toString('base64');
const serve = (url) =>
  new Server(
    { 'database.url': url, 'database.pool_size': POOL, 'server.master_key': masterKey, 'log.requests': false },
    { alone: true },
  ).start();

function file(name, text) {
  writeFileSync(join(folder, name), text);
  return join(folder, name);
}

const person = (n) => ({
  email: `firstname.lastname${n}@example.com`,
  name: { first_name: 'Firstname', last_name: 'Lastname' },
  trusted_metadata: { plan: 'team', customer: `cus_${randomBytes(7).toString('hex')}`, seats: n % 50 },
});

/** Users go in through the API. Hashing a password for each would take minutes, so one real sign-up's is repeated. */
async function populate(server) {
  const attributes = { ip_address: '203.0.113.7', user_agent: 'Mozilla/5.0 (X11; Linux x86_64) '.padEnd(110, 'x') };
  const model = await signUp(server, person(0));
  let made = 1;
  await inParallel(POOL, async () => {
    while (made < USERS) assert.equal((await server.api('POST', '/v1/users', person(made++))).status, 201);
  });

  const repeat = async (table, where, changes) => {
    const patch = Object.entries({ user_id: 'u.id', ...changes }).map(([name, sql]) => `'${name}', ${sql}`);
    await server.sql(`WITH model AS MATERIALIZED (SELECT original FROM ${table} original WHERE ${where})
      INSERT INTO ${table} SELECT fresh.* FROM model, users u,
      jsonb_populate_record(original, jsonb_build_object(${patch})) fresh WHERE u.id <> (original).user_id`);
  };
  const id = (prefix) => `'${prefix}-test-' || md5(u.id || '${prefix}')::uuid`;
  await repeat('factors', "kind = 'password'", { id: id('password'), identifier: 'u.id' });
  await repeat('sessions', 'true', {
    id: id('session'),
    expires_at: '(original).expires_at + u.seq',
    ...Object.fromEntries(Object.entries(attributes).map(([name, text]) => [name, `'${text}'`])),
  });
  await server.sql('VACUUM ANALYZE');
  return model;
}

async function bytesEach(server, tables, counted) {
  const sizes = tables.map((table) => `pg_total_relation_size('${table}')`).join(' + ');
  return whole((await server.sql(`SELECT (${sizes}) / COUNT(*) AS each FROM ${counted}`))[0].each);
}

/** The round trips of a session check, and the statement that it prepared, as seen on the wire. */
async function watchChecks(url, { session_token }) {
  const relay = await startRelay(url);
  const server = await serve(relay.url);
  await server.client.sessions.authenticate({ session_token });
  // The first check read the whole row. Those that are measured read less.
  await server.client.sessions.authenticate({ session_token });
  const sql = relay.sent.map(({ text }) => text.match(/SELECT s\.salt[^\0]*/)?.[0]).findLast(Boolean);
  const trips = (await roundTripsOfChecks(relay, server, session_token, 100)) / 100;
  await server.stop();
  relay.close();
  return { sql, trips };
}

async function checksPerSecond(server, { session_token }) {
  const script = file('check.lua', `wrk.method = "POST"\nwrk.body = '${JSON.stringify({ session_token })}'\n`);
  const load = ['-t1', `-c${CLIENTS}`, `-d${SECONDS}s`, '-s', script, '-H', `Authorization: ${server.authorization}`];
  const { stdout } = await run('wrk', [...load, `${server.url}/v1/sessions/authenticate`]);
  assert.doesNotMatch(stdout, /Non-2xx|Socket errors/);
  return Number(stdout.match(/Requests\/sec:\s+([\d.]+)/)[1]);
}

async function queriesPerSecond(url, sql, { session }) {
  const script = file('check.sql', `${sql.replace('$1', ':now').replace('$2', ':id')};\n`);
  const values = ['-D', `now=${Date.now()}`, '-D', `id=${session.session_id}`];
  const load = ['-n', '-M', 'prepared', '-c', POOL, '-j', 2, '-T', SECONDS, '-f', script].map(String);
  const { stdout } = await run(program('pgbench'), [...load, ...values, url]);
  return Number(stdout.match(/tps = ([\d.]+)/)[1]);
}

const cluster = await new Cluster({ shared_buffers: '256MB' }).start();
const url = createDatabase(cluster.url);
const server = await serve(url);
const model = await populate(server);
const { sql, trips } = await watchChecks(url, model);

const [{ version }] = await query(url, "SELECT current_setting('server_version') AS version");
console.log(`| PostgreSQL ${version.split(' ')[0]}, ${whole(USERS)} users | Measured |\n|---|---|`);
row('Bytes per user', await bytesEach(server, ['users', 'factors', 'metadata_terms'], 'users'));
row('Bytes per session', await bytesEach(server, ['sessions'], 'sessions'));
row('Bytes per audit event', await bytesEach(server, ['audit_events'], 'audit_events'));
row('Round trips per session check', trips);

// In turn, so that a passing disturbance falls on both.
const [ours, theirs] = [[], []];
for (let i = 0; i < RUNS; i++) {
  ours.push(await checksPerSecond(server, model));
  theirs.push(await queriesPerSecond(url, sql, model));
}
row(`Session checks a second, ${CLIENTS} HTTP connections`, whole(median(ours)));
row(`pgbench on the same query, ${POOL} connections`, whole(median(theirs)));
row('Session checks as a share of pgbench', `${Math.round((100 * median(ours)) / median(theirs))}%`);
await server.stop();
await cluster.stop();
