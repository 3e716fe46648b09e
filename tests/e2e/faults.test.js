import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { eventually, inParallel, newEmail, refused, seededRandom, signUp } from './support/checks.js';
import { lastCode } from './support/outbox.js';
import { startServer } from './support/server.js';
import { verify, work } from './support/workload.js';

const KILLS = Number(process.env.E2E_KILLS ?? 3);

async function assertIntact(server) {
  assert.deepEqual(await server.sql('PRAGMA integrity_check'), [{ integrity_check: 'ok' }]);
  assert.deepEqual(await server.sql('PRAGMA foreign_key_check'), []);
}

test(`${KILLS} kills under load lose no acknowledged write, and revive no spent link or code`, async (t) => {
  const server = await startServer(t);
  const random = seededRandom(7);
  for (let round = 0; round < KILLS; round++) {
    const email = newEmail();
    const { email_id } = await server.client.otps.email.loginOrCreate({ email });
    const useCode = () => server.client.otps.authenticate({ method_id: email_id, code: lastCode(server, email) });
    const enough = 24 + random() * 40;
    let killed;
    const people = await work(server, ({ length }) => {
      if (length > enough) killed ??= useCode().then(() => sleep(random() * 5)).then(() => server.kill());
      return true;
    });
    await killed;
    assert.ok(people.some((person) => person.revoked));

    await server.start();
    await verify(server, people);
    await refused(useCode(), 401, 'unable_to_auth_otp_code');
  }
  await assertIntact(server);
});

test('on a full disk writes get a 503, session checks go on, and it recovers without a restart', async (t) => {
  const server = await startServer(t);
  const { session_token, user_id } = await signUp(server);
  const limitFiles = (size) => execFileSync('prlimit', ['--pid', server.child.pid, `--fsize=${size}:`]);
  const emails = Array.from({ length: 60 }, newEmail);
  const create = (i) => server.api('POST', '/v1/users', { email: emails[i], trusted_metadata: { pad: 'x'.repeat(3000) } });

  // Room for a few, so that the disk fills in the middle of a shared commit.
  limitFiles(statSync(join(server.dataDir, 'postern.db-wal')).size + 200_000);
  const replies = await inParallel(emails.length, create);
  const failed = replies.filter((reply) => reply.status !== 201);
  assert.ok(failed.length > 0);
  for (const reply of failed) {
    await refused(reply, 503, 'storage_full', /disk is full/);
    assert.equal(reply.headers.get('retry-after'), '1');
  }
  limitFiles(0);
  await refused(server.client.sessions.revoke({ session_token }), 503, 'storage_full');
  await server.client.sessions.authenticate({ session_token });
  await server.client.users.get({ user_id });

  limitFiles('unlimited');
  const again = await inParallel(emails.length, create);
  assert.deepEqual(again.map((reply) => reply.status), replies.map((reply) => (reply.status === 201 ? 400 : 201)));
  await assertIntact(server);
});

test('reads that are too slow for an event loop do not wait behind writes', async (t) => {
  const server = await startServer(t);
  const { session_token, user_id } = await signUp(server);
  await server.client.totps.create({ user_id });
  await server.restart();
  const file = join(server.dataDir, 'postern.db');
  const holder = spawn('sqlite3', ['-cmd', '.timeout 10000', file]);
  t.after(() => holder.kill());
  holder.stdin.write('BEGIN IMMEDIATE; SELECT 1;\n');
  await once(holder.stdout, 'data');

  let answered = 0;
  const writes = inParallel(70, () => server.client.users.create({ email: newEmail() }).then(() => answered++));
  await eventually(async () => /lane="store"} [1-9]/.test((await server.api('GET', '/metrics')).text));
  const dropFromMemory = () => execFileSync('dd', [`if=${file}`, 'iflag=nocache', 'count=0', 'status=none']);
  dropFromMemory();
  // These start as reads, and only then find that they must write. Each of the lane's threads holds one of the 90.
  const extensions = inParallel(20, () => server.client.sessions.authenticate({ session_token, session_duration_minutes: 60 }));
  const threads = () => execFileSync('sh', ['-c', `cat /proc/${server.child.pid}/task/*/comm`], { encoding: 'utf8' }).match(/^store$/gm).length;
  await eventually(async () => (await server.api('GET', '/metrics')).text.includes(`lane="store"} ${90 - threads()}\n`));
  dropFromMemory();
  await server.client.sessions.authenticate({ session_token });
  await server.client.sessions.authenticate({ session_token, padding: 'x'.repeat(10_000) });
  await server.client.sessions.get({ user_id });
  await server.client.totps.recoveryCodes({ user_id });
  assert.equal(answered, 0);
  holder.stdin.end();
  await Promise.all([writes, extensions]);
});
