// Running servers on one core and wrk on another.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { ROOT } from '../e2e/support/server.js';

export const SECONDS = Number(process.env.BENCH_SECONDS ?? 2);
export const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 5);
export const ON_SERVER_CORE = ['taskset', '-c', '0'];
const ON_CLIENT_CORE = ['taskset', '-c', '1'];
const QUIET_HOST_SHARE = 0.03;
const TRIES = 3;

// Under build/ and not /tmp, which is often in memory, where a flush costs nothing.
mkdirSync(join(ROOT, 'build'), { recursive: true });
export const WORK = mkdtempSync(join(ROOT, 'build/bench-'));
const children = [];
process.on('SIGINT', () => process.exit(130));
process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL');
  rmSync(WORK, { recursive: true, force: true });
});

export async function output([command, ...args], env) {
  return (await promisify(execFile)(command, args, { env, maxBuffer: 1 << 30 })).stdout;
}

/** Starts a server that prints "listening on URL". Its log goes to a file. */
export async function launch(command, env) {
  const [program, ...args] = [...ON_SERVER_CORE, ...command];
  const log = join(WORK, `log-${children.length}`);
  const child = spawn(program, args, { env, stdio: ['ignore', 'pipe', openSync(log, 'a')] });
  children.push(child);
  const exited = once(child, 'exit');
  const [text] = await Promise.race([once(child.stdout, 'data'), exited]);
  const url = String(text).match(/listening on (\S+)/)?.[1];
  if (!url) throw new Error(`${command[0]} did not start: ${readFileSync(log)}`);
  return {
    url,
    pid: child.pid,
    /** In MB: VmRSS for now, VmHWM for the peak. */
    memory: (name = 'VmRSS') => (readFileSync(`/proc/${child.pid}/status`, 'utf8').match(`${name}:\\s*(\\d+)`)[1] * 1024) / 1e6,
    stop: () => child.kill() && exited,
  };
}

/** A server goes on with the requests that wrk has left behind, which would be charged to the next run. */
export async function serverCoreIsIdle() {
  const busyTicks = () => readFileSync('/proc/stat', 'utf8').match(/^cpu0 (\d+) (\d+) (\d+)/m).slice(1).reduce((sum, count) => sum + Number(count), 0);
  for (let tries = 0; tries < 100; tries++) {
    const before = busyTicks();
    await sleep(100);
    if (busyTicks() - before <= 1) return;
  }
  throw new Error('core 0 has been busy for ten seconds, and the benchmark needs it to itself');
}

/** The kernel's first eight counts of time. The last is what a virtual machine's host gave to others. */
const ticks = () => readFileSync('/proc/stat', 'utf8').split(/ +/).slice(1, 9).map(Number);

/** Repeats a run that the host disturbed. The try that is kept is chosen by its `hostShare`, never by its rate. */
export async function undisturbed(run) {
  let kept = { hostShare: Infinity };
  for (let tries = 0; tries < TRIES && kept.hostShare > QUIET_HOST_SHARE; tries++) {
    await serverCoreIsIdle();
    const before = ticks();
    const result = await run();
    const spent = ticks().map((count, i) => count - before[i]);
    const hostShare = spent[7] / spent.reduce((a, b) => a + b);
    if (hostShare < kept.hostShare) kept = { ...result, hostShare };
  }
  return kept;
}

let files = 0;

/** Writes requests, each {method, path, headers, body}, for wrk. Runs go on where the last ended. */
export function script(requests) {
  const path = join(WORK, `requests-${files++}`);
  const text = requests.map(({ method, path, headers, body = '' }) => {
    const all = { host: '127.0.0.1', ...headers };
    if (body) Object.assign(all, { 'content-type': 'application/json', 'content-length': body.length });
    const lines = Object.entries(all).map(([name, value]) => `${name}: ${value}\r\n`);
    return `${method} ${path} HTTP/1.1\r\n${lines.join('')}\r\n${body}\0`;
  });
  writeFileSync(path, text.join(''));
  return { path, sent: 0, first: requests[0] };
}

export async function send(url, { method, path, headers, body }) {
  const reply = await fetch(url + path, { method, headers: { 'content-type': 'application/json', ...headers }, body });
  const text = await reply.text();
  if (!reply.ok) throw new Error(`${method} ${path}: ${reply.status} ${text}`);
  return text;
}

/** One run of wrk: {rate, p99 in ms}. Any reply but a 2xx is an error, unless `mayRefuse`. */
export async function load(url, requests, { clients = 64, seconds = SECONDS, mayRefuse = false } = {}) {
  const lua = join(ROOT, 'tests/bench/requests.lua');
  const options = ['-t1', `-c${clients}`, `-d${seconds}s`, '--timeout', '60s', '-s', lua];
  const command = [...ON_CLIENT_CORE, 'sh', '-c', 'ulimit -n "$(ulimit -Hn)"; exec wrk "$@"', 'wrk', ...options];
  const result = JSON.parse((await output([...command, url, '--', requests.path, requests.sent])).match(/^{.*}$/m)[0]);
  if (!mayRefuse && (result.refused || result.broken)) throw new Error(`${requests.first.path}: ${JSON.stringify(result)}`);
  requests.sent += result.count + clients;
  return { rate: (result.count * 1e6) / result.micros, p99: result.p99 / 1000 };
}

export const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];

export function table(heading, rows) {
  console.log(['', heading, heading.map(() => '---'), ...rows].map((row) => row && `| ${row.join(' | ')} |`).join('\n'));
}

export const figure = (number) => Number(number.toPrecision(3)).toLocaleString('en');
