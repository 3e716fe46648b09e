// The servers under measurement, filled and running, each with the requests that it will be sent.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { PASSWORD, seededRandom } from '../e2e/support/checks.js';
import { basic, BINARY, environment, ROOT } from '../e2e/support/server.js';
import { launch, output, script, send, WORK } from './load.js';

const ACTIVE_SESSIONS = 1000;
// Each of these is checked once, so that it needs a new JWT.
const COLD_SESSIONS = 49_000;
const MAX_SAMPLE = 200_000;

export const tool = (name) => join(ROOT, 'build/bench', name);

function shuffled(items) {
  const random = seededRandom(1);
  for (let i = items.length - 1; i > 0; i--) {
    const j = Math.floor(random() * (i + 1));
    [items[i], items[j]] = [items[j], items[i]];
  }
  return items;
}

/** Some machines drop a file's pages from memory within minutes, which would time the disk instead. */
const readIntoMemory = (folder) => output(['sh', '-c', 'cat "$0"/* > /dev/null', folder]);

const login = (n) => ({ email: `user${n * 97}@example.com`, password: PASSWORD });

export async function postern(users) {
  const [id, secret] = ['project-test-bench', 'only-for-the-benchmark'];
  const folder = join(WORK, `postern-${users}`);
  const env = environment({
    'server.listen': '127.0.0.1:0',
    'server.data_dir': folder,
    'project.id': id,
    'project.secret': secret,
    'rate_limits.enabled': false,
  });
  const seeded = await output([tool('seed'), users, ACTIVE_SESSIONS + COLD_SESSIONS], env);
  const rows = shuffled(seeded.trim().split('\n').map((line) => line.split(' ')));
  const ids = rows.slice(0, MAX_SAMPLE).map(([user]) => user);
  const tokens = rows.map(([, token]) => token).filter(Boolean);

  const headers = { authorization: basic(id, secret) };
  const post = (path, body) => ({ method: 'POST', path, headers, body: JSON.stringify(body) });
  const check = (body) => post('/v1/sessions/authenticate', body);
  const active = tokens.slice(0, ACTIVE_SESSIONS).map((session_token) => check({ session_token }));
  const get = (user) => ({ method: 'GET', path: `/v1/users/${user}`, headers });
  const update = '{"untrusted_metadata":{"visits":@@@@@@@@}}';

  const subject = {
    post,
    byToken: script(active),
    newJwt: script(tokens.slice(ACTIVE_SESSIONS).map((session_token) => check({ session_token }))),
    getUser: script(ids.slice(0, ACTIVE_SESSIONS).map(get)),
    getAnyUser: script(ids.map(get)),
    update: script(ids.map((user) => ({ method: 'PUT', path: `/v1/users/${user}`, headers, body: update }))),
    login: script(active.map((_, n) => post('/v1/passwords/authenticate', { ...login(n), session_duration_minutes: 60 }))),
    /** Checks each active session once, as its user's first request of the minute would. */
    async warm() {
      const replies = [];
      for (const request of active) replies.push(JSON.parse(await send(subject.url, request)));
      subject.byJwt ??= script(replies.map(({ session_jwt }) => check({ session_jwt })));
    },
    readIntoMemory: () => readIntoMemory(folder),
    dropFromMemory: () => output(['dd', `if=${join(folder, 'postern.db')}`, 'iflag=nocache', 'count=0']),
    async restart() {
      await subject.stop?.();
      return Object.assign(subject, await launch([BINARY, 'serve'], env));
    },
  };
  return subject.restart();
}

export async function peer(users) {
  const folder = join(WORK, 'peer');
  const command = [process.execPath, join(ROOT, 'tests/bench/peer/server.js'), folder];
  const env = { ...process.env, NODE_ENV: 'production' };
  mkdirSync(folder);
  const cookies = (await output([...command, users, ACTIVE_SESSIONS], env)).match(/^better-auth\..*/gm);
  const server = await launch(command, env);
  const idle = server.memory();

  const origin = server.url;
  const update = JSON.stringify({ metadata: JSON.stringify({ note: '@@@@@@@@'.padStart(290, '0') }) });
  const check = script(cookies.map((cookie) => ({ method: 'GET', path: '/api/auth/get-session', headers: { cookie } })));
  // It answers an unknown session with a 200 too.
  if (!JSON.parse(await send(origin, check.first))?.user) throw new Error('the peer does not know its session');
  return {
    ...server,
    idle,
    readIntoMemory: () => readIntoMemory(folder),
    check,
    update: script(cookies.map((cookie) => ({ method: 'POST', path: '/api/auth/update-user', headers: { cookie, origin }, body: update }))),
    login: script(cookies.map((_, n) => ({ method: 'POST', path: '/api/auth/sign-in/email', headers: { origin }, body: JSON.stringify(login(n)) }))),
  };
}

/** Bare libmicrohttpd, answering with as many bytes as `server` does to these requests. */
export async function bare(server, requests) {
  return launch([tool('bare'), Buffer.byteLength(await send(server.url, requests.first))]);
}
