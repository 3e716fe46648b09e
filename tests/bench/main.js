// Postern beside its references, in alternating rounds. docs/performance.md explains the method.
// BENCH_SECONDS and BENCH_ROUNDS set the length; BENCH_LARGE=0 leaves out the million users.
import { cpus } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { figure, load, median, ON_SERVER_CORE, output, ROUNDS, script, SECONDS, send, serverCoreIsIdle, table, undisturbed } from './load.js';
import { bare, peer, postern, tool } from './subjects.js';

const USERS = 100_000;
const LARGE = Number(process.env.BENCH_LARGE ?? 1_000_000);
const LOGIN_CLIENTS = 4;
// Long enough for many checkpoints to meet a search.
const SEARCH_SECONDS = 10;

console.log(`${cpus()[0].model}; ${ROUNDS} rounds of ${SECONDS} s. Filling the databases.`);
const ours = await postern(USERS);
const memory = [['Postern, idle', ours.memory()]];
const large = LARGE && (await postern(LARGE));
const theirs = await peer(USERS);

await ours.warm();
await load(ours.url, ours.byToken);
await load(ours.url, ours.byJwt);
memory.push(['Postern, under session checks', ours.memory('VmHWM')]);
const [bareCheck, bareUser] = [await bare(ours, ours.byToken), await bare(ours, ours.getUser)];

const alone = async (work) => ({ rate: Number(await output([...ON_SERVER_CORE, tool('alone'), work, SECONDS])) });

async function checks(server, kind, options) {
  await server.warm();
  return load(server.url, server[kind], options);
}

const logins = (server, options) => load(server.url, server.login, { clients: LOGIN_CLIENTS, ...options });

async function checksBeside(server, disturbance) {
  await server.warm();
  const disturbing = disturbance(SECONDS + 1);
  await sleep(500);
  return (await Promise.all([load(server.url, server.byToken), disturbing]))[0];
}

/** A row of work, and the server whose database is read into memory before it. */
const on = (server, run) => ({ server, run });

const work = {
  'Session check by token': on(ours, () => checks(ours, 'byToken')),
  'Bare libmicrohttpd, as that check': on(ours, () => load(bareCheck.url, ours.byToken)),
  'Session check by JWT': on(ours, () => checks(ours, 'byJwt')),
  'Bare libmicrohttpd, with that JWT': on(ours, () => load(bareCheck.url, ours.byJwt)),
  'Better Auth: session check': on(theirs, () => load(theirs.url, theirs.check)),
  'Session check that needs a new JWT': on(ours, () => load(ours.url, ours.newJwt, { clients: 8 })),
  'libjwt alone': on(ours, () => alone('jwt')),
  'Get a user': on(ours, () => load(ours.url, ours.getUser)),
  'Bare libmicrohttpd, as that get': on(ours, () => load(bareUser.url, ours.getUser)),
  'Get any user, at random': on(ours, () => load(ours.url, ours.getAnyUser)),
  'Durable metadata update': on(ours, () => load(ours.url, ours.update)),
  'Better Auth: user update': on(theirs, () => load(theirs.url, theirs.update)),
  'Password login': on(ours, () => logins(ours)),
  'Argon2id alone': on(ours, () => alone('argon2')),
  'Better Auth: password login (scrypt)': on(theirs, () => logins(theirs)),
  'Session checks in a flood of logins': on(ours, () => checksBeside(ours, (seconds) => logins(ours, { clients: 64, seconds }))),
};
const ratios = [
  ['Session check by token', 'Better Auth: session check', 25],
  ['Session check by token', 'Bare libmicrohttpd, as that check', 0.4, 0.7],
  ['Session check by JWT', 'Better Auth: session check', 25],
  ['Session check by JWT', 'Bare libmicrohttpd, with that JWT', 0.4, 0.7],
  ['Session check that needs a new JWT', 'libjwt alone', 0.8, 0.95],
  ['Get a user', 'Bare libmicrohttpd, as that get', 0.4, 0.7],
  ['Durable metadata update', 'Better Auth: user update', 15, 50],
  ['Password login', 'Argon2id alone', 0.85, 0.95],
  ['Session checks in a flood of logins', 'Session check by token', 0.4, 0.8],
];

let searching;
if (large) {
  const operands = [{ filter_name: 'email_address_fuzzy', filter_value: 'no-such-text' }];
  const search = script([large.post('/v1/users/search', { query: { operator: 'AND', operands } })]);
  const searches = (seconds) => load(large.url, search, { clients: 2, seconds }).then(() => send(large.url, search.first));
  for (const [name, run] of Object.entries({
    'Session check by token': () => checks(large, 'byToken'),
    'Session check by JWT': () => checks(large, 'byJwt'),
    'Session check that needs a new JWT': () => load(large.url, large.newJwt, { clients: 8 }),
    'Get a user': () => load(large.url, large.getUser),
    'Get any user, at random': () => load(large.url, large.getAnyUser),
    'Durable metadata update': () => load(large.url, large.update),
  })) {
    work[`${name}, ${figure(LARGE)} users`] = on(large, run);
    ratios.push([`${name}, ${figure(LARGE)} users`, name, 0.75, 0.9]);
  }
  searching = async () => [await checksBeside(large, searches), await Promise.all([searches(SEARCH_SECONDS), load(large.url, large.update, { seconds: SEARCH_SECONDS })])];
}

const results = Object.fromEntries(Object.keys(work).map((name) => [name, []]));
for (let round = 0; round < ROUNDS; round++) {
  const names = Object.keys(work);
  for (const name of round % 2 ? names.reverse() : names) {
    await work[name].server.readIntoMemory();
    results[name].push(await undisturbed(work[name].run));
  }
  console.log(`Round ${round + 1} done.`);
}
if (searching) {
  await serverCoreIsIdle();
  await large.dropFromMemory();
  results[`Get any user of ${figure(LARGE)}, from the disk`] = [await load(large.url, large.getAnyUser)];
  await large.readIntoMemory();
  const [checked, [, updated]] = await searching();
  results[`Session checks during searches that read all ${figure(LARGE)} users`] = [checked];
  results['Durable metadata updates during those searches'] = [updated];
}
memory.push(['Postern, after all the work above', ours.memory('VmHWM')]);

await ours.restart();
const crowd = await checks(ours, 'byToken', { clients: 10_000, seconds: 2 * SECONDS });
results['Session checks on 10,000 connections'] = [crowd];
memory.push(['Postern, 10,000 connections', ours.memory('VmHWM')]);

await ours.restart();
const heavy = script([ours.post('/v1/users', { x: Array(4990).fill({}), padding: 'x'.repeat(100_000) })]);
const flood = { clients: 500, mayRefuse: true };
await Promise.all([ours.login, ours.update, heavy].map((requests) => load(ours.url, requests, flood)));
memory.push(['Postern, 1,500 clients flooding it with logins, writes and large bodies', ours.memory('VmHWM')]);
memory.push(['Better Auth, idle', theirs.idle], ['Better Auth, after all its work', theirs.memory('VmHWM')]);

const middle = (name, key) => median(results[name].map((result) => result[key]));
const asRatio = (ratio, must) => (must > 1 ? `${figure(ratio)} x` : `${Math.round(ratio * 100)}%`);
table(
  ['Work', 'Per second', 'p99, ms', 'The host took'],
  Object.keys(results).map((name) => [
    name,
    figure(middle(name, 'rate')),
    middle(name, 'p99') ? figure(middle(name, 'p99')) : '',
    name in work ? asRatio(middle(name, 'hostShare')) : '',
  ]),
);
table(
  ['Work', 'Compared with', 'Ratio', 'Must reach', 'Aim'],
  ratios.map(([name, reference, must, aim]) => {
    const ratio = median(results[name].map(({ rate }, round) => rate / results[reference][round].rate));
    return [name, reference, asRatio(ratio, must) + (ratio < must ? ' (missed)' : ''), asRatio(must, must), aim ? asRatio(aim, must) : ''];
  }),
);
table(['Resident memory', 'MB'], memory.map(([name, size]) => [name, figure(size)]));
process.exit(0);
